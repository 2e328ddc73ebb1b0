"""Recognising and adapting while the audio arrives."""
