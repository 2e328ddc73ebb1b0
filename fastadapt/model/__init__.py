"""Acoustics: models, statistics, profiles, and their stored form."""
