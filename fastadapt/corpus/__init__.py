"""The corpus type and its readers."""
