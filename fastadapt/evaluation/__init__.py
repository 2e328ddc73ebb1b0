"""Error rates, significance, experiments and plots."""
