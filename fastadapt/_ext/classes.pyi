from fastadapt.support.arrays import Array

def normal_equations(
    codebooks: Array,
    counts: Array,
    sums: Array,
    squares: Array,
    means: Array,
    precisions: Array,
    leaf: Array,
    parent: Array,
    layout: Array,
) -> tuple[Array, Array, Array, Array]:
    """The arrays of ext/classes/classes.h, pooled up the tree. `layout` (3, dims) holds each dimension's stream and
    the start and end of its regressors."""

def bias_and_scale(
    gram: Array,
    cross: Array,
    squares: Array,
    frames: Array,
    rows: Array,
    parent: Array,
    bias_prior: float,
    scale_prior: float,
) -> tuple[Array, Array]:
    """What to add to each class's transform, and its variance scale, both (classes, dims). The parent's
    values are worth the given numbers of frames; above a root they are 0 and 1."""

def descend(gram: Array, cross: Array, priors: Array, weights: Array, parent: Array, start: Array) -> Array:
    """See Equations.descend. The systems are so small that a LAPACK call for each costs ten times more."""

def move(
    means: Array, variances: Array, classes: Array, matrices: Array, biases: Array, scales: Array, floor: float
) -> tuple[Array, Array | None]:
    """Float32 means and floored variances (n, dims) under their classes' transforms. The variances are None if
    every scale is 1."""

def add_rows(total: Array, rows: Array, share: float) -> None:
    """Add `share` times each float32 row, less its first entry, to the row of `total` that this entry names."""
