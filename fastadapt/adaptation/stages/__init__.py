"""The steps of an update. Each is a function from an `Update` to the next; `learner.py` lists them in order."""
