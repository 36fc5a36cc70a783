"""The engine's adapters for Kubernetes."""
