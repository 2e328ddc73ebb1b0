from fastadapt.support.arrays import Array

def advance(scores: Array, first: Array, tokens: Array, penalty: float) -> Array:
    """How much the best path gains (T,) in each frame of float32 `scores` (T, states).

    The phones' states lie end to end, and uint8 `first` (states,) marks where each phone begins. Entering one costs
    `penalty`. The float32 `tokens` (states,) carry the search from call to call, and start as zeros.
    """
