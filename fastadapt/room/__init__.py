"""Finding the noise, the channel and the band of the audio at hand, and keeping them out of the voice."""
