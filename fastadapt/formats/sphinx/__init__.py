"""PocketSphinx's acoustic models and binary language models."""
