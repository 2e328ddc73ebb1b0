"""The adaptation methods, and the adapters that run them."""
