"""The loop that every method shares: its stages, and their order."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from fastadapt.adaptation.method import Method, noted, reported
from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.stages.alignment import align, build_graphs, verify
from fastadapt.adaptation.stages.estimation import accumulate, apply_estimate, apply_initial, estimate, initialize
from fastadapt.adaptation.stages.forgetting import forget
from fastadapt.adaptation.stages.mean import pool_mean
from fastadapt.adaptation.stages.room import note_room, report_room
from fastadapt.adaptation.stages.screening import screen
from fastadapt.adaptation.stages.summary import summarize
from fastadapt.adaptation.stages.supervision import supervise
from fastadapt.adaptation.stages.tempo import estimate_tempo, follow_profile
from fastadapt.adaptation.stages.update import Match, Setup, Update
from fastadapt.adaptation.stages.warping import score_warps
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors
from fastadapt.support.arrays import require

if TYPE_CHECKING:  # adapting with a transcript never loads the decoder
    from fastadapt.search.decoder import Decoder

WITHOUT_WORDS = (forget, score_warps, initialize, pool_mean, apply_initial, follow_profile, note_room)
ALIGNING = (supervise, build_graphs, align, verify)
EACH_PASS = (*ALIGNING, estimate_tempo, accumulate, estimate, apply_estimate)


def run_stages(update: Update) -> Iterator[Update]:
    """The update after each of its stages."""
    yield (update := screen(update))
    if not update.speech:
        return
    for stage in WITHOUT_WORDS:
        yield (update := stage(update))
    while update.turn < update.passes:
        for stage in EACH_PASS:
            yield (update := stage(update))
        if not update.alignments:
            break
        update = replace(update, turn=update.turn + 1)
    yield summarize(report_room(update))


class Learner:
    """One speaker's profile, and the model that it makes, as speech arrives. For one thread at a time.

    Args:
        decoder: gives the decoder, if speech without words ever needs one; None if there is none.
        half_life: seconds of new speech after which the old counts half.
        restarts: with a half-life, a voice that is plainly another one starts the profile afresh.
    """

    def __init__(
        self,
        model: Model,
        method: Method,
        decoder: Callable[[], Decoder | None] = lambda: None,
        profile: Profile | None = None,
        half_life: float | None = None,
        *,
        restarts: bool = True,
    ) -> None:
        method.check(model)
        require(
            half_life is None or (isinstance(half_life, Real) and half_life > 0),
            f"half_life must be above 0 seconds, or None, not {half_life!r}",
        )
        self.model = model
        self.method = method
        self._setup = Setup(model, method, decoder, half_life, restarts)
        compensates = method.compensates if method.learns else model.compensates
        self._setup.blank = replace(self._setup.blank, compensates=compensates)
        self.profile = profile or self._setup.blank
        self._adapted = None if profile or method.published or compensates != model.compensates else model
        self.profile.check(model)
        require(
            self.profile.report.method == method.name,
            f"the profile was made by {self.profile.report.method}, so {method.name} cannot continue it;"
            " leave the method out, or start without the profile",
        )

    @property
    def adapted(self) -> Model:
        """The model with the profile applied."""
        self._adapted = self._adapted or self._setup.applied(self.profile)
        return self._adapted

    def restore(self, profile: Profile) -> None:
        """Go back to a profile that this learner had."""
        self.profile = profile
        self._adapted = None

    def add(self, speech: Sequence[Speech], match: Match | None = None) -> Profile:
        """Learn from speech, on its words, or on what `match` makes of it in place of aligning them."""
        deque(self.steps(speech, match), maxlen=0)
        return self.profile

    def steps(self, speech: Sequence[Speech], match: Match | None = None) -> Iterator[None]:
        """`add` a stage at a time, for a caller that has audio to attend to. Only the last changes the profile."""
        if not self.method.learns:
            return
        elapsed = 0.0
        began = time.perf_counter()
        start = replace(self._start(speech), match=match)
        for update in run_stages(start):  # noqa: B007
            elapsed += time.perf_counter() - began
            yield
            began = time.perf_counter()
        self.profile = reported(noted(update.profile, *update.notes), elapsed=elapsed)
        if update.speech:
            self._adapted = None if self.profile.map_priors else update.adapted  # which may lack MAP

    def preview(self, speech: Sequence[Speech], method: Method | None = None) -> Update:
        """What the voice alone would teach, by this learner's method or a variant. The profile stays as it is."""
        update = self._start(speech)
        if method and method != self.method:
            update = replace(update, setup=Setup(self.model, method))
        if self.method.learns:
            for stage in WITHOUT_WORDS:
                update = stage(update)
        return update

    def warm_up(self) -> None:
        """Build the model's tables now, by trying the method on a moment of noise."""
        front = self.model.front_end
        noise = np.random.default_rng(0).normal(0, 100, front.rate // 4).astype(np.float32)
        update = self.preview([Speech("", front, noise)])
        speech = update.speech[0]
        if self.method.aligns:
            frames = np.arange(speech.frames, dtype=np.int32)
            posteriors = Posteriors(frames, 0 * frames, np.ones(len(frames), np.float32))
            estimate(accumulate(replace(update, alignments=((speech, posteriors),))))

    def _start(self, speech: Sequence[Speech]) -> Update:
        return Update.of(self._setup, tuple(speech), self.profile, self.adapted)
