"""Samples to features, voicing, peaks and warp matrices, whole or frame by frame."""
