from fastadapt.support.arrays import Array

def costs(cosines: Array, first: Array, skips: Array, bend: float) -> Array:
    """The cost (K,) of each take's best path through float32 `cosines` (M, T) of the takes' frames with T others.

    Take k has the rows from `first[k]` to `first[k + 1]`, in int64. A step costs one less the cosine for each
    side that moves on, and `bend` more if only one does. The frames before and after the path cost their float32
    `skips` (T,). Without frames, a take costs 1e30.
    """
