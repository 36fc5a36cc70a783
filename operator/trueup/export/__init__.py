"""Copies history to a warehouse."""
