"""The loop that every method shares: judge the voice, find the words, align, gather and estimate."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from fastadapt.adaptation import caution
from fastadapt.adaptation.hearing import Hearing
from fastadapt.adaptation.method import AlignedSpeech, Method, noted, reported
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.summary import summarized
from fastadapt.adaptation.ubm import Ubm
from fastadapt.frontend.features import features
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile, Report
from fastadapt.model.statistics import Posteriors
from fastadapt.support.arrays import require

if TYPE_CHECKING:  # adapting with a transcript never loads the decoder
    from fastadapt.search.decoder import Decoder

REDECODE_FRAMES = 1000  # from here on, adapting improves the words enough to be worth finding them again


class Learner:
    """One speaker's profile, and the model that it makes, as speech arrives. For one thread at a time.

    Args:
        decoder: gives the decoder, if speech without words ever needs one; None if there is none.
        half_life: seconds of new speech after which the old counts half. If it is set, a voice that is
            plainly another one also starts the profile afresh.
    """

    def __init__(
        self,
        model: Model,
        method: Method,
        decoder: Callable[[], Decoder | None] = lambda: None,
        profile: Profile | None = None,
        half_life: float | None = None,
    ) -> None:
        method.check(model)
        require(
            half_life is None or (isinstance(half_life, Real) and half_life > 0),
            f"half_life must be above 0 seconds, or None, not {half_life!r}",
        )
        self.model = model
        self.method = method
        self.decoder = decoder
        self.half_life = half_life
        # The model may have had a profile applied. Only "none" can keep a map of the features, as others learn anew.
        kept = None if method.learns else model.feature_transform
        self._blank = Profile(
            model.fingerprint, Report(method.name), filter_warp=model.filter_warp, feature_transform=kept
        )
        self._base: tuple[Profile, Model] = (self._blank, model)
        self.profile = profile or self._blank
        self._adapted = None if profile else model
        self.profile.check(model)
        require(
            self.profile.report.method == method.name,
            f"the profile was made by {self.profile.report.method}, so {method.name} cannot continue it;"
            " leave the method out, or start without the profile",
        )

    @property
    def adapted(self) -> Model:
        """The model with the profile applied."""
        self._adapted = self._adapted or self.applied(self.profile)
        return self._adapted

    def applied(self, profile: Profile) -> Model:
        return profile.onto(self._base_of(profile))

    def warm_up(self) -> None:
        """Build the model's tables now, by trying the method on a moment of noise."""
        front = self.model.front_end
        noise = np.random.default_rng(0).normal(0, 100, front.rate // 4).astype(np.float32)
        speech = Speech("", front, noise, fixed_features=features(front, noise))
        profile = self.preview([speech])
        frames = np.arange(speech.frames, dtype=np.int32)
        if self.method.aligns:
            profile = replace(profile, canonical=self._is_canonical(profile))
            base = self._base_of(profile)
            aligned = AlignedSpeech([speech], Posteriors(frames, 0 * frames, np.ones(len(frames), np.float32)))
            profile = self.method.accumulate(base, base, profile, aligned)
            assert profile.statistics
            self.method.estimate(base, profile, profile.statistics)

    def restore(self, profile: Profile) -> None:
        """Go back to a profile that this learner had."""
        self.profile = profile
        self._adapted = None

    def add(self, speech: Sequence[Speech]) -> Profile:
        for _ in self.steps(speech):
            pass
        return self.profile

    def preview(self, speech: Sequence[Speech]) -> Profile:
        """What the voice alone would teach. The profile stays as it is."""
        start = self._continued(speech)
        if not self.method.learns:
            return start
        scores = Ubm.of(self.model).warp_scores(speech)
        if self.half_life and caution.is_another_voice(start.evidence.get("warp"), scores):
            start = noted(
                replace(self._blank, filter_warp=start.filter_warp), "the voice changed, so the profile started afresh"
            )
        start = replace(start, evidence={**start.evidence, "warp": start.evidence.get("warp", 0) + scores})
        return self.method.initialize(self.model, start, speech)

    def steps(self, speech: Sequence[Speech]) -> Iterator[None]:
        """`add` in short steps, for a caller that has audio to attend to. Only the last changes the profile."""
        work = self._work(speech)
        elapsed = 0.0
        while True:
            began = time.perf_counter()
            try:
                next(work)
            except StopIteration as stop:
                profile, self._adapted = stop.value
                self.profile = reported(profile, elapsed=elapsed + time.perf_counter() - began)
                return
            elapsed += time.perf_counter() - began
            yield

    def _work(self, speech: Sequence[Speech]) -> Generator[None, None, tuple[Profile, Model | None]]:
        method = self.method
        notes = list[str]()
        if not method.learns:
            return self.profile, self._adapted
        if method.screens:
            speech = caution.with_a_voice(speech, notes)
            yield
            if not speech:
                return reported(self.profile, notes=tuple(notes)), self._adapted
        start = profile = self.preview(speech)
        yield
        unchanged = start.statistics and start.transforms is self.profile.transforms
        current = self.adapted if unchanged else self.applied(start)
        aligned = None
        given, bare = ([one for one in speech if (one.words is None) == lacking] for lacking in (False, True))
        guessed = list[Speech]()
        twice = sum(one.frames for one in bare) >= REDECODE_FRAMES
        hearing = Hearing(method, self.decoder, notes)
        passes = max(method.passes, 2 * twice) if method.aligns else 0
        for turn in range(passes):
            if turn == 0 or (turn == 1 and twice):
                guessed = hearing.guessed(current, bare)
            aligned = yield from hearing.aligned(current, given + guessed, doubting=method.screens and not turn)
            if aligned is None:
                break
            given = [one for one in given if one in aligned.speech]
            profile = replace(start, canonical=self._is_canonical(start))
            if turn == 0 and profile.canonical != start.canonical:
                current = self.applied(profile)  # the plain Gaussians aligned; now these share out the frames
            profile = method.accumulate(self._base_of(profile), current, profile, aligned)
            yield
            assert profile.statistics
            estimator = method.first_pass() if turn == 0 and twice else method
            profile = estimator.estimate(self._base_of(profile), profile, profile.statistics)
            yield
            # Gaussians that were fitted to these very frames would only claim them again.
            current = self.applied(replace(profile, map_priors=None if profile.transforms else profile.map_priors))
        yield
        profile = noted(summarized(self.model, current, profile, speech, aligned), *notes)
        yield
        return profile, None if profile.map_priors else current

    def _is_canonical(self, profile: Profile) -> bool:
        return self.method.canonical and self.model.canonical is not None and profile.pool is None

    def _base_of(self, profile: Profile) -> Model:
        known, base = self._base
        if known.pool is not profile.pool or known.canonical != profile.canonical:
            self._base = profile, (base := profile.base(self.model))
        return base

    def _continued(self, speech: Sequence[Speech]) -> Profile:
        """The profile, with what it heard before discounted for the speech that is coming."""
        profile = reported(self.profile, notes=())
        if not self.half_life:
            return profile
        kept = 0.5 ** (sum(one.frames for one in speech) / self.model.front_end.frame_rate / self.half_life)
        evidence = {name: kept * values for name, values in profile.evidence.items()}
        return replace(profile, statistics=profile.statistics and profile.statistics * kept, evidence=evidence)
