"""What the stages pass along."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from fastadapt.adaptation.method import AlignedSpeech, Method
from fastadapt.adaptation.profile import Profile, Report
from fastadapt.adaptation.speech import Speech
from fastadapt.frontend.cmn import PLAIN
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors
from fastadapt.search.graph import Graph
from fastadapt.support.arrays import Array

if TYPE_CHECKING:  # adapting with a transcript never loads the decoder
    from fastadapt.search.decoder import Decoder

REDECODE_SECONDS = 10.0  # from here on, adapting improves the words enough to be worth finding them again
REDECODE_TEMPO = 0.12  # and so does this change of log tempo

# Given the adapted model and an utterance with its words, the posteriors of the frames to learn from, or None.
Match = Callable[[Model, Speech], Posteriors | None]


class Setup:
    """What stays the same from one update to the next. See `Learner` for the arguments."""

    def __init__(
        self,
        model: Model,
        method: Method,
        decoder: Callable[[], Decoder | None] = lambda: None,
        half_life: float | None = None,
        restarts: bool = True,
    ) -> None:
        self.model = model
        self.method = method
        self.decoder = decoder
        self.half_life = half_life
        self.restarts = restarts
        # The model may have had a profile applied. Only "none" can keep a map of the features, as others learn anew.
        kept = None if method.learns else model.feature_transform
        self.blank = Profile(
            model.fingerprint,
            Report(method.name),
            filter_warp=model.filter_warp,
            feature_transform=kept,
            pause_ratio=PLAIN if method.published else None,
        )
        self._base = (self.blank, model)

    def base(self, profile: Profile) -> Model:
        """The model that the profile's transforms start from. The last one is kept, as pooling a bank is slow."""
        known, base = self._base
        same = (known.canonical, known.variance_smoothing) == (profile.canonical, profile.variance_smoothing)
        if known.pool is not profile.pool or not same:
            base = profile.base(self.model)
            self._base = (profile, base)
        return base

    def applied(self, profile: Profile) -> Model:
        return profile.onto(self.base(profile))


@dataclass(frozen=True)
class Update:
    """Learning from one group of utterances, as far as it has come.

    Attributes:
        previous: the profile before this speech.
        initial: the profile that each pass starts from, so that no frame counts twice.
        profile: the best estimate so far.
        adapted: the model that recognises and aligns the speech.
        turn: the number of passes that are done.
        supervision: the utterances that have words: transcripts, then the recogniser's hypotheses.
        alignments: those of them that were aligned in this pass, each with its posteriors.
        durations: (2,) this speech's part of the initial profile's evidence of tempo.
        tempo_change: how far the log tempo has moved since the speech was first recognised.
        match: aligns the utterances that have words, where those may not all have been said.
        notes: what had to be left out, and why.
    """

    setup: Setup
    speech: tuple[Speech, ...]
    previous: Profile
    initial: Profile
    profile: Profile
    adapted: Model
    turn: int = 0
    supervision: tuple[Speech, ...] = ()
    graphs: Mapping[tuple[str, ...], Graph] = field(default_factory=dict)
    alignments: tuple[tuple[Speech, Posteriors], ...] = ()
    durations: Array = field(default_factory=lambda: np.zeros(2))
    tempo_change: float = 0.0
    match: Match | None = None
    notes: tuple[str, ...] = ()

    @staticmethod
    def of(setup: Setup, speech: tuple[Speech, ...], profile: Profile, adapted: Model) -> Update:
        """The start of an update that goes on from `profile`, whose model is `adapted`."""
        continued = replace(profile, report=replace(profile.report, notes=()))
        speech = tuple(replace(one, normalizer=adapted.normalizer) for one in speech)
        return Update(setup, speech, profile, continued, continued, adapted)

    @property
    def untranscribed(self) -> list[Speech]:
        return [one for one in self.speech if one.words is None]

    @property
    def much_untranscribed(self) -> bool:
        return sum(one.frames / one.front.frame_rate for one in self.untranscribed) >= REDECODE_SECONDS

    @property
    def decodes_twice(self) -> bool:
        if self.setup.method.published or not (self.untranscribed or self.match):
            return False
        return self.much_untranscribed or self.tempo_change > REDECODE_TEMPO

    @property
    def passes(self) -> int:
        method = self.setup.method
        again = self.decodes_twice or self.tempo_change > REDECODE_TEMPO  # the first pass aligned at the wrong hop
        return max(method.passes, 2 * again) if method.aligns else 0

    @property
    def aligned(self) -> AlignedSpeech | None:
        """The alignments laid end to end."""
        if not self.alignments:
            return None
        speech = [one for one, _ in self.alignments]
        parts = [posteriors for _, posteriors in self.alignments]
        return AlignedSpeech(speech, Posteriors.join(parts, [one.frames for one in speech]))

    def starting_from(self, profile: Profile) -> Update:
        return replace(self, initial=profile, profile=profile)

    def following(self, adapted: Model) -> Update:
        """The update with the speech as another model sees it. The alignments carry over to its hop."""
        seen = {one: one.following(adapted) for one in (*self.speech, *self.supervision)}
        alignments = []
        for one, posteriors in self.alignments:
            if one.front.hop != adapted.front_end.hop:
                posteriors = posteriors.resampled(one.nearest_frames(adapted.front_end))
            alignments.append((seen[one], posteriors))
        return replace(
            self,
            adapted=adapted,
            speech=tuple(seen[one] for one in self.speech),
            supervision=tuple(seen[one] for one in self.supervision),
            alignments=tuple(alignments),
        )

    def noted(self, *notes: str) -> Update:
        return replace(self, notes=(*self.notes, *notes))
