from fastadapt.support.arrays import Array

def layout(
    context: Array,
    units: Array,
    outer: int,
    near: Array,
    places: Array,
    phones: Array,
    before: int,
    after: int,
    senone_count: int,
) -> tuple[Array, Array]:
    """The senones (n,) that some changes to a word need, ascending, and each change's columns (2 + R, N) among them.

    `near` (K + 2,) is the word between its neighbours. A change puts one of the `phones` (R,) for a slice in `places`
    (R, 2). The first two rows are the units `before` and `after` the word. All is int32, and -1 stands for none.
    """

def leads(scores: Array, chain: Array, rivals: Array, places: Array) -> Array:
    """The nats (R,) by which a chain of phones beats each of its rivals, over all the float32 `scores` (T, n).

    Rows of the int32 `chain` (K, N) and `rivals` (R, N) are the columns of a phone's states, padded with -1. Each state
    takes at least a frame, and moves cost nothing. A rival's one phone, or none, stands in for the slice of the chain
    that its row of `places` (R, 2) gives. One that does not fit the frames is about 1e30 behind.
    """
