"""Grammars and keyword lists: the phrases that a recogniser of commands listens for."""
