from fastadapt.support.arrays import Array

def advance(scores: Array, first: Array, tokens: Array, penalty: float) -> Array:
    """How much the best path gains (T,) in each frame of float32 `scores` (T, states).

    The phones' states lie end to end, and uint8 `first` (states,) marks where each phone begins. Entering one costs
    `penalty`. The float32 `tokens` (states,) carry the search from call to call, and start as zeros.
    """

def spot(
    scores: Array, others: Array, columns: Array, arcs: Array, weights: Array, least: Array, tokens: Array, ages: Array
) -> list[tuple[int, int, float, int]]:
    """Each (frame, phrase, ratio, frames) at which a phrase ends with a ratio of `least` (phrases,) or more.

    A ratio is the path's float32 `scores` (T, n) less `others` (T,). The next three tables are a KeywordNetwork's, with
    the arcs to ends last. Float32 `tokens` and int32 `ages` (states,) carry the search on, and start as -inf and 0.
    """
