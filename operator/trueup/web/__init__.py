"""The read-only page that `trueup ui` serves."""
