"""The one confidence: the probability that words are right, whether they were recognised, spotted or prompted.

It is the product of three logistic functions of log-likelihood ratios that the search has already found:

    known     Are these words at all what was said, or is it nothing that we know?
    fitting   Does each word fit as well as the speaker's other words do?
    ahead     Does no rival fit nearly as well?

`python -m bench.fit confidence` prints the weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fastadapt.support.arrays import Array

THRESHOLD = 0.3  # By default, a command or keyword with a lower confidence is rejected.
MAX_ALTERNATIVES = 5
MAX_MARGIN = 12.0  # A rival that is further behind counts as none.
RIVAL_TEMPERATURE = 1.5  # Several rivals add up as probabilities do, when their margins are divided by this.
USUAL_SHORTFALL_NATS = 3.5  # A right word falls this far a frame below the best senones, in any model.
_USUAL_FRAMES = 30  # With few other words, the usual shortfall stands in for the speaker's, and counts as these frames.
_PHRASE_PADDING_FRAMES = 10  # A phrase counts as this much longer, as a short one's ratio is mostly chance.
_WORD_PADDING_FRAMES = 15  # So does a word.
_USUAL_GAIN_NATS = 4.0  # Likewise the usual gain a frame over the filler model, which is that of clear native speech.
_DEFICIT_UNIT_NATS = 5.0
_USUAL_PHONE_FRAMES = 10
_QUICK_PHONE_SHARE = 0.7  # Phones that last less than this share of the speaker's mean are squeezed.
_ALONE_LOG_ODDS = 1.2  # These are the odds of a word of three phones with the usual shortfall, and no gain.


class Kind(IntEnum):
    """How the words were come by, which sets their odds before any is heard. A keyword is tried at every frame."""

    COMMAND = 0
    KEYWORD = 1
    DICTATED = 2
    PROMPTED = 3


class Factors(NamedTuple):
    """Something for each of the three questions."""

    known: Array
    fitting: Array
    ahead: Array


WEIGHTS = Factors(
    known=np.array([0.15, -3.12, 2.3, 0.89, 2.1, 1.36, 0.54, 1.76, 2.74]),
    fitting=np.array([10.1, -5.4, -7.39]),
    ahead=np.array([-0.42, 0.71, 0.42, 4.7, 1.59, -0.48]),
)


@dataclass(frozen=True)
class Ratios:
    """What a search found of the n words of one utterance or phrase. There is at least one.

    Attributes:
        frames, phones: (n,) how many each has.
        gains: (n,) nats above the filler model.
        shortfalls: (n,) nats below the best senone of each frame.
        margins: (n,) how far the rivals that lack each word are behind, as a log probability of the language model.
            A prompt has no such model, so there it is the least of the word's `Visit.leads`, or infinite if unknown.
        margin: the same for all the rivals together.
        outside: the nats by which the filler model beats the pauses, which shows speech that the words leave out.
        pace: how many frames the speaker's phones last, if that is known.
    """

    kind: Kind
    frames: Array
    phones: Array
    gains: Array
    shortfalls: Array
    margins: Array
    margin: float = MAX_MARGIN
    outside: float = 0.0
    pace: float = _USUAL_PHONE_FRAMES


class Confidence(NamedTuple):
    """The probabilities that each of the `words` (n,) is right, and that `all` are."""

    words: Array
    all: float


def confidence_of(ratios: Ratios) -> Confidence:
    known, fitting, ahead = (sigmoid(terms @ weights) for terms, weights in zip(terms_of(ratios), WEIGHTS, strict=True))
    return Confidence(known * fitting * ahead[:-1], float(known * fitting.prod() * ahead[-1]))


def terms_of(ratios: Ratios) -> Factors:
    """What the weights multiply: (9,) for the phrase; (n, 3) for each word; (n + 1, 6) for each word and for all."""
    frames = ratios.frames.sum()
    phones = ratios.phones.sum()
    excess = ratios.shortfalls - USUAL_SHORTFALL_NATS * ratios.frames
    padded = frames + _PHRASE_PADDING_FRAMES
    known = [
        *(ratios.kind == kind for kind in Kind),
        -excess.sum() / padded,
        ratios.gains.sum() / padded,
        -np.arcsinh(ratios.outside / padded),
        np.log(phones),
        np.log(frames / phones / _USUAL_PHONE_FRAMES),  # Words that were squeezed in are too quick.
    ]

    # An accent or a noise costs all the words alike, so it is held against none of them.
    other_frames = frames - ratios.frames + _USUAL_FRAMES
    others = (excess.sum() - excess) / other_frames
    deficits = (excess - others * ratios.frames) / np.sqrt(ratios.frames + _WORD_PADDING_FRAMES)
    fitting = np.ones((len(deficits), 3))
    fitting[:, 1] = np.arcsinh(deficits / _DEFICIT_UNIT_NATS)
    # A word of a keyword or a prompt that was not said is squeezed into a few frames, at little cost.
    squeezes = np.maximum(np.log(_QUICK_PHONE_SHARE * ratios.pace * ratios.phones / ratios.frames), 0)
    fitting[:, 2] = squeezes * (ratios.kind in (Kind.KEYWORD, Kind.PROMPTED))

    # More phones leave more room for a rival that differs in nothing that matters.
    ahead = np.zeros((len(deficits) + 1, 6))
    ahead[:, 0] = 1
    stands_alone = ratios.kind in (Kind.DICTATED, Kind.PROMPTED)
    ahead[:, 2] = np.log(np.append(ratios.phones, phones) if stands_alone else phones)
    margins = np.append(ratios.margins, ratios.margin)
    is_compared = (ratios.kind == Kind.PROMPTED) & np.isfinite(ratios.margins)
    ahead[:, 1] = np.minimum(margins, MAX_MARGIN) * ~np.append(is_compared, False)
    # An accent lets rivals win anywhere, so the better the other words fit, the less a prompted word is forgiven.
    other_gains = ratios.gains.sum() - ratios.gains + _USUAL_GAIN_NATS * _USUAL_FRAMES
    lead = np.arcsinh(np.where(is_compared, ratios.margins, 0) / _DEFICIT_UNIT_NATS)
    ahead[:-1, 3:] = np.column_stack([is_compared, lead, is_compared * other_gains / other_frames])
    return Factors(np.array(known), fitting, ahead)


def known_alone(frames: Array, gains: Array, shortfalls: Array) -> Array:
    """For each prompted phone or word (n,), `known` of a usual word that fits as it does, with no others beside it."""
    per_excess, per_gain = WEIGHTS.known[len(Kind) :][:2]
    nats = per_gain * gains - per_excess * (shortfalls - USUAL_SHORTFALL_NATS * frames)
    return sigmoid(_ALONE_LOG_ODDS + nats / (frames + _PHRASE_PADDING_FRAMES))


def joint_margin(margins: Array) -> Array:
    """The margin of rivals (..., m) taken together. Infinity stands for one that does not count."""
    none = -MAX_MARGIN / RIVAL_TEMPERATURE
    return -RIVAL_TEMPERATURE * np.logaddexp.reduce(-margins / RIVAL_TEMPERATURE, axis=-1, initial=none)


def alternatives(best: str, confidence: float, rivals: Sequence[tuple[str, float]]) -> tuple[tuple[str, float], ...]:
    """`Result.alternatives`, given the rivals' texts and margins. The confidences together stay under 1."""
    odds = np.exp(-WEIGHTS.ahead[1] * np.maximum([margin for _, margin in rivals], 0))
    chances = odds * min(confidence, (1 - confidence) / max(odds.sum(), 1e-30))
    likeliest: dict[str, float] = {}
    for at in np.argsort(-chances, kind="stable")[: np.count_nonzero(chances)]:
        likeliest.setdefault(rivals[at][0], float(chances[at]))  # A text that comes twice keeps the higher.
    return ((best, confidence), *likeliest.items())[:MAX_ALTERNATIVES]


def sigmoid(log_odds: Array) -> Array:
    return np.exp(-np.logaddexp(0, -log_odds))
