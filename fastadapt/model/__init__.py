"""The data types: models, statistics, profiles, lexicons and language models."""
