"""Transcripts, numbers, lexicons and language models."""
