"""Files and chunks as mono samples at a rate, their faults, and synthetic voices."""
