"""The public functions: they take paths or objects, check them, and call the layers below."""
