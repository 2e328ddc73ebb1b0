"""Placing a transcript as people write it, exact or not, on speech."""
