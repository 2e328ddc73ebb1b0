"""Cepstral mean normalisation (CMN): the one estimate of the mean, for recordings and streams alike.

The mean is that of the speech and of a fixed amount of the pause beside it, so long pauses do not move it.
A single word's mean is mostly the word. So, as in Kaldi's online CMVN, too little speech is topped up from the
speaker's mean, and then from the model's.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fastadapt.frontend.features import audible, in_context
from fastadapt.frontend.filters import context_frames
from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import Array, freeze, require, within

PAUSE_RATIO = 0.8  # An ordinary recording has this many frames of pause for each of speech; a model may differ.
PLAIN = 1e6  # At this pause ratio every frame counts, as in the papers and in other decoders.
ENOUGH_SECONDS = 1.5  # This much speech gives a mean of its own, and less is topped up to it.
SPEAKER_SECONDS = 20.0  # With more of a speaker, a model trained on speakers' means gets one for sentences too.
MODEL_SECONDS = 0.3  # The model's mean is worth no more speech than this, as it comes from other microphones.


@dataclass(frozen=True, eq=False)
class SpeakerMean:
    """The cepstral mean of one speaker's speech.

    Attributes:
        values: (cepstra,). The first is measured from an utterance's loudest frames, so that gain does not matter.
        seconds: of the speech that it comes from.
        narrow: that speech lacked the top of the band, as a telephone's does.
    """

    values: Array
    seconds: float = 0.0
    narrow: bool = False

    def __post_init__(self) -> None:
        freeze(self, values=np.float32)
        usable = self.values.ndim == 1 and within(self.values, -1e4, 1e4) and 0 <= self.seconds < np.inf
        require(usable, "the speaker's cepstral mean is malformed")


@dataclass(frozen=True, eq=False)
class Mean:
    """The mean to take from one utterance.

    Attributes:
        values: (cepstra,).
        own: what these frames alone say of the speaker.
        borrowed: the share of `values` that is the speaker's earlier mean.
        lacking: the share of enough speech that neither these frames nor the speaker's earlier ones supplied.
    """

    values: Array
    own: SpeakerMean
    borrowed: float = 0.0
    lacking: float = 0.0


@dataclass(frozen=True)
class Normalizer:
    pause_ratio: float = PAUSE_RATIO
    speaker: SpeakerMean | None = None
    clarity: float | None = None  # The reverberation of a room with this C50, in dB, is taken out too.

    def mean(self, front: FrontEnd, cepstra: Array, speech: Array, *, narrow: bool = False) -> Mean:
        """The mean of cepstra (T, front.cepstra), in which `speech` (T,) marks the speech; see SpeakerMean.narrow."""
        level = np.zeros(front.cepstra)
        if not len(cepstra):
            return Mean(level.astype(np.float32), SpeakerMean(level))
        sounding = audible(front, cepstra)
        if sounding.any():
            cepstra, speech = cepstra[sounding], speech[sounding]
        spoken = speech.nonzero()[0]
        counted = cepstra[self._counted(spoken, len(cepstra))]
        mean = counted.sum(axis=0, dtype=np.float64) / len(counted)
        levels = np.sort(cepstra[spoken if len(spoken) else slice(None), 0])
        level[0] = levels[-1 - len(levels) // 200]
        own = SpeakerMean((mean - level).clip(-1e4, 1e4), len(spoken) / front.frame_rate, narrow)
        if self.pause_ratio >= PLAIN:
            return Mean(mean.astype(np.float32), own)

        # Top up too little speech from the speaker's mean and the model's, unless those come from another band.
        lacking = max(ENOUGH_SECONDS - own.seconds, 0)
        speaker = self.speaker if self.speaker and self.speaker.narrow == narrow else own
        usual = [own.values[0], *(front.initial_mean[1:] or own.values[1:])]
        known = speaker.seconds * (speaker is not own)
        from_speaker = max(min(lacking, known), (known - SPEAKER_SECONDS) * front.speaker_mean)
        from_model = 0 if narrow else min(max(lacking - from_speaker, 0), MODEL_SECONDS)
        weights = np.array([own.seconds + 1e-9, from_speaker, from_model])
        weights /= weights.sum()
        values = level + weights @ [own.values, speaker.values, usual]
        return Mean(values.astype(np.float32), own, weights[1], max(lacking - known, 0) / ENOUGH_SECONDS)

    def _counted(self, spoken: Array, frames: int) -> Array | slice:
        """The frames of speech, and those of pause that lie nearest to them."""
        count = round(len(spoken) * (1 + self.pause_ratio))
        if not 0 < count < frames:
            return slice(None)
        times = np.arange(frames)
        after = np.minimum(spoken.searchsorted(times), len(spoken) - 1)
        distances = np.minimum(abs(spoken[after] - times), abs(spoken[after - 1] - times))
        return distances.argsort(kind="stable")[:count]


@lru_cache(maxsize=16)
def mean_effect(front: FrontEnd) -> Array:
    """(cepstra, D) what adding 1 to a cepstrum of every frame adds to the features."""
    span = 2 * context_frames(front) + 1
    return in_context(front, np.eye(front.cepstra, front.statics, dtype=np.float32).repeat(span, axis=0))[::span]
