"""Tells people when an Asset needs them, and when it has recovered."""
