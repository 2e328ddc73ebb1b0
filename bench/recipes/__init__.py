"""Recipes that make the tasks' folders from each public corpus's download. docs/performance.md lists the downloads."""
