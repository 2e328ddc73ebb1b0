from fastadapt.support.arrays import Array

def run(frames: Array, state: Array, first: Array, gates: Array, recurrent: Array, output: Array) -> Array:
    """The logits (T,) of frames (T, inputs). `state` (48,) is carried on in place. ext/vad/vad.h has the weights."""
