"""Accuracy and speed on real speech. docs/performance.md and docs/measurements/ give the commands."""
