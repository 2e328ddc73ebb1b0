"""Transcripts that may be inexact, placed on recordings and followed live, with one graph."""
