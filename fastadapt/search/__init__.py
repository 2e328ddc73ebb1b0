"""Forced alignment and decoding."""
