"""Controller state."""
