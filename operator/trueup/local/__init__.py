"""The engine on one machine: manifests from files, and commands as subprocesses."""
