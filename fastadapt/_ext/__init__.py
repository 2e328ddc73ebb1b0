"""Compiled kernels, built from ext/: arrays in, arrays out, no GIL."""
