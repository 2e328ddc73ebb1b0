from fastadapt.support.arrays import Array

def leads(scores: Array, chain: Array, rivals: Array, places: Array) -> Array:
    """The nats (R,) by which a chain of phones beats each of its rivals, over all the float32 `scores` (T, n).

    Rows of the int32 `chain` (K, N) and `rivals` (R, N) are the columns of a phone's states, padded with -1. Each state
    takes at least a frame, and moves cost nothing. A rival's one phone, or none, stands in for the slice of the chain
    that its row of `places` (R, 2) gives. One that does not fit the frames is about 1e30 behind.
    """
