"""Audio to features, voicing, spectral peaks and warp matrices."""
