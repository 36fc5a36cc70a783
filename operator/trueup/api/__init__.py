"""Resources as users write them, and what they resolve to."""
