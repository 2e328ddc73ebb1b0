"""The speaker's cepstral mean, for utterances that are too short to give their own.

A single word's mean is mostly the word. Taking it out would make all words look alike.
"""

from dataclasses import dataclass

import numpy as np

from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import Array, freeze, require, within

LOUD = 0.4  # of the way from a recording's quiet level to its loud one
_WORD_SECONDS = 0.6  # of loud frames: up to here an utterance's own mean counts for least
_SENTENCE_SECONDS = 1.1  # and from here for everything
# A model that was trained on speakers' means is given one for sentences too, as the audio behind it grows over this
# range. The mean of a few other sentences does worse than a sentence's own.
_SPEAKER_SECONDS = (30.0, 90.0)
_OWN_SECONDS = 0.25  # of the speaker's audio that a word's own mean is still worth, as one other word is a poor guide


def level_range(levels: Array) -> tuple[float, float]:
    """The quiet and the loud level of a recording, from the first cepstra (frames,) of its audible frames."""
    levels = np.sort(levels)
    return float(levels[len(levels) // 50]), float(levels[-1 - len(levels) // 200])


def loud_seconds(front: FrontEnd, levels: Array) -> float:
    """The time that a recording spends well above its quiet level."""
    if not len(levels):
        return 0.0
    quiet, loud = level_range(levels)
    return int(np.count_nonzero(levels > quiet + LOUD * (loud - quiet))) / front.frame_rate


def sentence_share(seconds: float) -> float:
    """From 0 for the loud seconds of a single word to 1 for those of a sentence."""
    return min(max((seconds - _WORD_SECONDS) / (_SENTENCE_SECONDS - _WORD_SECONDS), 0.0), 1.0)


def own_share(front: FrontEnd, seconds: float, speaker: "SpeakerMean | None" = None) -> float:
    """How far the mean of an utterance with these loud seconds counts against the speaker's."""
    share = sentence_share(seconds)
    if speaker is None:
        return share
    share += (1 - share) * _OWN_SECONDS / (_OWN_SECONDS + speaker.seconds)
    trust = np.interp(speaker.seconds, _SPEAKER_SECONDS, (0, 1)) if front.speaker_mean else 0
    return float(1 - trust) * share


@dataclass(frozen=True, eq=False)
class SpeakerMean:
    """`values` (cepstra,), whose first is measured from an utterance's loud level, so that gain does not matter."""

    values: Array
    seconds: float = 0.0  # of the audio that it comes from

    def __post_init__(self) -> None:
        freeze(self, values=np.float32)
        require(self.values.ndim == 1 and within(self.values, -1e4, 1e4), "the speaker's cepstral mean is malformed")
        require(0 <= self.seconds < np.inf, "the speaker's cepstral mean is malformed")

    def blended(self, front: FrontEnd, levels: Array, own: Array) -> Array:
        """The mean to take from an utterance with these first cepstra (frames,) and this mean of its own."""
        share = own_share(front, loud_seconds(front, levels), self)
        if share == 1:
            return own
        mean = self.values.copy()
        mean[0] += level_range(levels)[1]
        return mean + np.float32(share) * (own - mean)
