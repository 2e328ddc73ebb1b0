"""The engine's compiled loops: NumPy arrays in, NumPy arrays out.

Samples are taken as everywhere else: int16, or floats of full scale 1, with any channels mixed. `front` is a
FrontEnd such as `model.front_end`, or a sampling rate for the default one. Logs are natural.
"""

from numbers import Real
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fastadapt._ext.trellis import Trellis
from fastadapt.adaptation.equations import NormalEquations, to_rows
from fastadapt.adaptation.references import tree_of
from fastadapt.audio.samples import to_mono
from fastadapt.frontend import warp as _warp
from fastadapt.frontend.features import cepstra
from fastadapt.frontend.peaks import find_peaks
from fastadapt.frontend.pitch import track, voiced_probability
from fastadapt.frontend.settings import FrontEnd, Pitch
from fastadapt.frontend.spectrum import voicing
from fastadapt.model.mixtures import LARGEST, Mixtures
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors, Statistics
from fastadapt.support.arrays import Array, require, within
from fastadapt.support.errors import AlignmentError, InputError
from fastadapt.support.parallel import one_core

__all__ = [
    "accumulate", "bias_and_scale", "forward_backward", "mfcc", "peaks", "pitch", "score", "viterbi", "warp_matrix",
]  # fmt: skip

Gaussians: TypeAlias = Model | tuple[ArrayLike, ArrayLike, ArrayLike]
_LARGEST_FEATURE = 1e6  # A larger feature is refused, so that its square stays far from overflowing.
_MIN_LOG_LIKELIHOOD = -1e29  # A path below this is impossible, because the trellis holds log 0 as -1e30.


def mfcc(samples: ArrayLike, front: FrontEnd | int, *, warp: float = 1.0) -> Array:
    """Cepstra (frames, front.cepstra), with their mean still on. `Model.features` gives what a model scores.

    A `warp` above 1 moves the filters up, for a voice with higher formants.

    >>> mfcc(np.sin(np.arange(16000) / 5) / 2, 16000).shape
    (98, 13)
    """
    return cepstra(_front(front), to_mono(samples), warp=_number("warp", warp))


def pitch(samples: ArrayLike, front: FrontEnd | int, *, low: float = 50.0, high: float = 400.0) -> tuple[Array, Array]:
    """Kaldi's tracker: each frame's pitch (frames,) from `low` to `high` Hz, and the probability that it is voiced.

    >>> hz, voiced = pitch(np.sin(2 * np.pi * 220 * np.arange(8000) / 16000) / 2, 16000)
    >>> round(float(hz[20]), -1), bool(voiced[20] > 0.9)
    (220.0, True)
    """
    hz, correlation = track(_front(front), to_mono(samples), Pitch(low_hz=low, high_hz=high))
    return hz, voiced_probability(correlation)


@one_core
def peaks(
    samples: ArrayLike, front: FrontEnd | int, *, count: int = 4, band: float = 4000.0, published: bool = False
) -> Array:
    """Formant-like peaks (frames, count) in Hz, ascending; NaN in a frame that is not voiced.

    They are the means of Gaussians that EM fits to the spectrum below `band` Hz: to its group delay, or if
    `published` to its magnitudes, as in Cui and Alwan. The band should hold `count` formants.

    >>> buzz = np.arange(8000) % 128 / 256
    >>> peaks(buzz, 16000, count=3).shape
    (48, 3)
    """
    front = _front(front)
    audio = to_mono(samples)
    voiced = voicing(front, audio)
    spectrum = "magnitude" if published else "delay"
    found = find_peaks(front, audio, np.flatnonzero(voiced), count=count, band=_number("band", band), spectrum=spectrum)
    result = np.full((len(voiced), count), np.nan, np.float32)
    result[voiced] = found
    return result


def warp_matrix(front: FrontEnd | int, warp: float) -> Array:
    """The map A (dims, dims) from a model's means to those of a speaker whose formants are `warp` times as high.

    It is Cui and Alwan's A = C T C^-1 (eq. 5), with the DCT C and a map T between filters. Their T picks the nearest
    filter (eq. 11), and this one reads between two.

    >>> np.allclose(warp_matrix(16000, 1.0), np.eye(39))
    True
    """
    return _warp.warp_matrix(_front(front), _number("warp", warp))


def score(features: ArrayLike, gaussians: Gaussians, *, senones: ArrayLike | None = None) -> Array:
    """Log-likelihoods (frames, S) of features (frames, D) in S mixtures of diagonal Gaussians, or in `senones`.

    `gaussians` is a Model, or (means, variances, weights) with the shapes (S, K, D), (S, K, D) and (S, K).

    Two floors keep every score finite. In each stream, a log density is at least -1e6, and a mixture is at most
    20.7 nats (a factor of 1e-9) below the best density of its codebook, which only tiny weights can reach.

    >>> unit = np.zeros((1, 1, 2)), np.ones((1, 1, 2)), np.ones((1, 1))
    >>> round(float(score([[0.0, 0.0]], unit)[0, 0]), 3)
    -1.838
    """
    mixtures = _mixtures(gaussians)
    chosen = None if senones is None else _indices("senones", senones, len(mixtures.codebook))
    return mixtures.score(_features(features, mixtures), chosen)


def viterbi(scores: ArrayLike, transitions: ArrayLike = (0.5, 0.5)) -> tuple[Array, float]:
    """The best path (frames,) through a left-to-right HMM, from its first state to its last, and its log-likelihood.

    Args:
        scores: (frames, N) each state's log-likelihood of each frame.
        transitions: (N, W), or (W,) for all states alike. Column j is the probability of moving j states on.

    >>> viterbi(np.log([[0.9, 0.1], [0.8, 0.2], [0.1, 0.9]]))[0].tolist()
    [0, 0, 1]
    """
    log_likelihood, _, states, _, _ = _aligned(scores, transitions, soft=False)
    return states, log_likelihood


def forward_backward(scores: ArrayLike, transitions: ArrayLike = (0.5, 0.5)) -> tuple[Array, float]:
    """Each state's posterior (frames, N), and the log-likelihood of all paths. The arguments are `viterbi`'s.

    A posterior below 0.001 is given as 0, and each frame's others add up to 1.

    >>> forward_backward(np.zeros((3, 2)))[0].tolist()
    [[1.0, 0.0], [0.5, 0.5], [0.0, 1.0]]
    """
    log_likelihood, frames, states, weights, shape = _aligned(scores, transitions, soft=True)
    posteriors = np.zeros(shape, np.float32)
    posteriors[frames, states] = weights
    return posteriors, log_likelihood


@one_core
def accumulate(features: ArrayLike, gaussians: Gaussians, posteriors: ArrayLike) -> Statistics:
    """The sufficient statistics of features (frames, D), given `posteriors` (frames, S) or one senone for each frame.

    These are the counts L, sums m and squares v of Gomez and others' eqs. 1 to 3, with only the diagonal of v.
    They add with +. `codebooks` (m,) are the rows of the means that got frames. For those, `counts` is
    (m, streams, K), and `sums` and `squares` are (m, K, D).

    >>> unit = np.zeros((1, 1, 2)), np.ones((1, 1, 2)), np.ones((1, 1))
    >>> accumulate([[1.0, 2.0], [3.0, 4.0]], unit, [0, 0]).sums.tolist()
    [[[4.0, 6.0]]]
    """
    mixtures = _mixtures(gaussians)
    x = _features(features, mixtures)
    count = len(mixtures.codebook)
    given = _array("posteriors", posteriors, None)
    wanted = f"posteriors must have the shape {(len(x), count)} or {(len(x),)}, not {given.shape}"
    require(given.shape in ((len(x), count), (len(x),)), wanted)
    if given.ndim == 1:
        frames = np.arange(len(x))
        senones = _indices("a frame's senone", given, count)
        weights = np.ones(len(x))
    else:
        require(within(given, 0, 1.001), "posteriors must be probabilities, not their logs")
        frames, senones = np.divmod(np.flatnonzero(given != 0), count)
        weights = given[frames, senones]
    sparse = Posteriors(frames.astype(np.int32), senones.astype(np.int32), weights.astype(np.float32))
    return Statistics.accumulate(mixtures, x, sparse)


@one_core
def bias_and_scale(
    model: Model,
    stats: Statistics,
    matrix: ArrayLike,
    *,
    class_frames: float = 20.0,
    bias_prior: float = 200.0,
    scale_prior: float = 1000.0,
) -> tuple[Array, Array, Array]:
    """Fit mean -> matrix @ mean + bias and variance -> scale * variance, for each class of the model's Gaussians.

    In Cui and Alwan's terms, `matrix` is the A of A mu + b (eq. 13). Each class's bias b is their eq. 14, and its
    scale is the diagonal of their H (eqs. 15 and 17).

    A class with under `class_frames` joins its parent in the model's regression tree. The priors are the frames
    that the parent's values are worth; Cui and Alwan's are 0.

    Returns:
        The biases (R, D), the scales (R, D), and each Gaussian's class (C, K), as `Profile.with_transform` takes them.

    >>> import fastadapt as fa
    >>> model = fa.load_model("en-us")
    >>> stats = accumulate(np.ones((50, 39)), model, np.full(50, 200))
    >>> bias_and_scale(model, stats, np.eye(39))[2].shape
    (42, 128)
    """
    require(isinstance(model, Model), f"model must be a Model, not {type(model).__name__}")
    require(isinstance(stats, Statistics), f"stats must come from accumulate, not be {type(stats).__name__}")
    stats.check(model.mixtures)
    dims = model.front_end.dims
    A = _array("matrix", matrix, np.float64)
    require(A.shape == (dims, dims), f"matrix must have the shape {(dims, dims)}, not {A.shape}")
    require(within(A, -1e6, 1e6), "matrix has a value that is not finite, or is huge")
    least, *priors = map(
        _number, ("class_frames", "bias_prior", "scale_prior"), (class_frames, bias_prior, scale_prior)
    )
    blocks = model.front_end.blocks
    if np.count_nonzero(to_rows(A, blocks)) < np.count_nonzero(A):
        blocks = (dims,)
    tree = tree_of(model, "gaussians")
    equations = NormalEquations.of(stats, model.mixtures, tree, blocks)
    nodes = tree.class_nodes(equations.frames.max(axis=1), least, len(tree.parent))
    found = equations.transforms(nodes, *equations.bias_and_scale(to_rows(A, blocks), *priors))
    return found.biases, found.scales, found.classes


def _front(front: FrontEnd | int) -> FrontEnd:
    return front if isinstance(front, FrontEnd) else FrontEnd.default(front)


def _number(name: str, value: float) -> float:
    require(isinstance(value, Real) and value >= 0, f"{name} must be a number, 0 or more, not {value!r}")
    return float(value)


def _array(name: str, values: ArrayLike, dtype: type | None) -> Array:
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, with rows of equal length") from None
    require(array.dtype.kind in "biuf", f"{name} must be an array of real numbers, not of {array.dtype}")
    with np.errstate(over="ignore"):  # The callers refuse what became infinite.
        return np.asarray(array, dtype, order="C")


def _indices(name: str, values: ArrayLike, count: int) -> Array:
    array = _array(name, values, None)
    usable = array.ndim == 1 and (array.dtype.kind in "iu" or not array.size) and within(array, 0, count - 1)
    require(usable, f"{name} must be given as a list of whole numbers from 0 to {count - 1}")
    return array.astype(np.int32)


def _mixtures(gaussians: Gaussians) -> Mixtures:
    if isinstance(gaussians, Model):
        return gaussians.mixtures
    usable = isinstance(gaussians, tuple | list) and len(gaussians) == 3
    require(usable, "gaussians must be a Model, or (means, variances, weights)")
    means, variances, weights = map(_array, ("means", "variances", "weights"), gaussians, [np.float32] * 3)
    require(
        means.ndim == 3 and variances.shape == means.shape and weights.shape == means.shape[:2],
        "means, variances and weights must have the shapes (S, K, D), (S, K, D) and (S, K),"
        f" not {means.shape}, {variances.shape} and {weights.shape}",
    )
    require(within(variances, 1e-4 * 0.999, LARGEST), "variances must lie between 1e-4 and 1e12; rescale the features")
    require(within(weights.sum(axis=1), 0.99, 1.01), "each mixture's weights must add up to 1")
    return Mixtures(means, variances, weights[:, None], np.arange(len(means)), means.shape[2:])


def _features(features: ArrayLike, mixtures: Mixtures) -> Array:
    x = _array("features", features, np.float32)
    dims = mixtures.means.shape[2]
    require(x.shape[1:] == (dims,), f"features must have the shape (frames, {dims}), not {x.shape}")
    require(within(x, -_LARGEST_FEATURE, _LARGEST_FEATURE), "a feature is not finite, or is over a million")
    return x


def _aligned(
    scores: ArrayLike, transitions: ArrayLike, *, soft: bool
) -> tuple[float, Array, Array, Array, tuple[int, ...]]:
    """The log-likelihood; the frame, state and weight of each posterior; and the shape of the scores."""
    logs = _array("scores", scores, np.float32)
    require(logs.ndim == 2 and logs.size, f"scores must have the shape (frames, states), not {logs.shape}")
    require(logs.max() < LARGEST, "scores must be log-likelihoods, and one is NaN or huge")
    frames, count = logs.shape
    moves = _array("transitions", transitions, np.float32)
    fits = moves.ndim in (1, 2) and moves.shape[:-1] in ((), (count,)) and moves.size
    require(fits, f"transitions must have the shape ({count}, W) or (W,), not {moves.shape}")
    usable = within(moves, 0, 1) and within(moves.sum(axis=-1), 0, 1.001)
    require(usable, "transitions must be probabilities, not their logs, and add up to at most 1 for each state")
    moves = np.broadcast_to(moves, (count, moves.shape[-1]))
    # Each state is a node with an HMM of its own, which it leaves for free: the arcs hold the probabilities.
    states = np.arange(count, dtype=np.int32)
    sources = states[:, None] - np.arange(1, moves.shape[1])
    target, step = np.nonzero((sources >= 0) & (moves[sources.clip(0), np.arange(1, moves.shape[1])] > 0))
    source = sources[target, step]
    arcs = np.vstack([[-1, 0], np.column_stack([source, target]), [count - 1, count]]).astype(np.int32)
    with np.errstate(divide="ignore"):
        weights = np.log(np.pad(moves[source, step + 1], 1, constant_values=1))
        hmms = np.log(np.column_stack([moves[:, 0], np.ones(count), np.zeros(count)]), dtype=np.float32)
    trellis = Trellis(states, arcs, weights, states[:, None], states, hmms[:, None], count, soft, np.inf, count)
    trellis.advance(logs)
    if (found := trellis.finish()) is None or not found[0] > _MIN_LOG_LIKELIHOOD:
        raise AlignmentError(f"no path of {frames} frames leads from the first of {count} states to the last")
    return found[0], found[1], found[2], found[4], logs.shape
