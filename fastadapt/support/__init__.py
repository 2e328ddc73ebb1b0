"""What every layer needs: errors, limits, messages, arrays, files and parallel maps."""
