"""Training: flat start, mixture growth, state tying, SAT and the speaker bank."""
