"""Accuracy and speed on real speech. docs/results.md and docs/performance.md give the commands."""
