"""The scripts that make what ships fitted: networks, weights and thresholds."""
