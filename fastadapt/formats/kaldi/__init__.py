"""The models of Kaldi and of the Montreal Forced Aligner: reading them, and writing them adapted."""
