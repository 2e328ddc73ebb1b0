"""Telling a voice that the model hardly knows from a wrong transcript.

Both fit worse than anything else. But only the right words fit much better than a decoy: the same words backwards.
"""

import math
from collections.abc import Sequence

from fastadapt.model.model import Model
from fastadapt.search.transcripts.graphs import Costs
from fastadapt.search.transcripts.paths import loose_path
from fastadapt.support.arrays import Array
from fastadapt.text.transcript import Token

UNKNOWN_COST = 3.0  # nats a frame, for speech in a pause, or a word that has no pronunciation
LEAST_LEAD = 0.6  # nats a frame
CHANCE_LEAD = 20.0  # nats, times the root of the frames: about twice the deviation of a wrong transcript's lead


def chance_lag(model: Model, features: Array, tokens: Sequence[Token], costs: Costs | None, disputed: Array) -> float:
    """Nats a frame that the decoy lags behind anything else on the `disputed` (T,) frames of speech.

    It is 0 unless the tokens, forced onto the features (T, D), plainly lead the decoy there.
    """
    lags = []
    for order in tokens, tokens[::-1]:
        path, background = loose_path(model, features, order, costs, UNKNOWN_COST)
        frames = disputed & background.speech
        if path is None or background.is_breathless or not frames.any():
            return 0.0
        lags.append(float((background.anything - path.own_scores)[frames].mean()))
    least = max(LEAST_LEAD, CHANCE_LEAD / math.sqrt(frames.sum()))
    return lags[1] if lags[1] - lags[0] > least else 0.0
