"""The one way from speech to a profile, which every method, stream, group and alignment takes."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache, partial
from numbers import Real
from typing import NamedTuple

import numpy as np

from fastadapt.adaptation.method import AlignedSpeech, Method, noted, reported
from fastadapt.adaptation.profile import Evidence, Profile, Report
from fastadapt.adaptation.speaker_id import RESTART_LOG_ODDS, Voiceprint
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.supervision import (
    Aligned,
    align,
    durations,
    graph_of,
    heard_features,
    is_surely_speech,
    likeliest_tempo,
    transcript_belongs,
    with_hypothesis,
)
from fastadapt.adaptation.templates import likeliest_template
from fastadapt.adaptation.warp import warp_scores
from fastadapt.frontend.cmn import PLAIN, Normalizer, SpeakerMean
from fastadapt.frontend.features import cepstral_mean
from fastadapt.frontend.spectrum import is_clipped
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors
from fastadapt.model.ubm import Ubm
from fastadapt.room.vts import Room, cleaned, compensated, compensating
from fastadapt.search.graph import Graph
from fastadapt.search.results import Listener
from fastadapt.support.arrays import copy_with, require
from fastadapt.support.errors import listing, too_short

MUCH_SPEECH_SECONDS = 10.0  # This much speech teaches enough to be worth a second pass, if the first was in doubt.
FAR_LOG_TEMPO = 0.12  # A pass that changes the log tempo by more than this has aligned at the wrong hop.
GAIN_FRAMES = 300  # The report's gain is measured on a sample of about this many frames.

# A matcher gives the posteriors of the frames to learn from, or None, for an utterance whose words may not all be said.
Matcher = Callable[[Model, Speech], Posteriors | None]
InRoom = Callable[[Room | None], Model]


class Learned(NamedTuple):
    """A profile, its model, and the speech that it was learned from, each utterance with its room."""

    profile: Profile
    adapted: Model
    speech: Sequence[Speech]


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
        decoder: Callable[[], Listener | None] = lambda: None,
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
        self._decoder = decoder
        self._half_life = half_life
        self._restarts = restarts
        # The model may have had a profile applied. Only "none" can keep a map of the features, as others learn anew.
        self._blank = Profile(
            model.fingerprint,
            Report(method.name),
            filter_warp=model.filter_warp,
            feature_transform=None if method.learns else model.feature_transform,
            pause_ratio=PLAIN if method.published else None,
            compensates=method.compensates if method.learns else model.compensates,
        )
        self._base = self._blank, model
        self.profile = profile or self._blank
        self._adapted: Model | None = None
        if not profile and not method.published and (method.compensates or not method.learns):
            # Until something is learned the model serves as it is, with the tables that it has built.
            self._adapted = compensating(model) if method.compensates else model
        self.profile.check(model)
        require(
            self.profile.report.method == method.name,
            f"the profile was made by {self.profile.report.method}, so {method.name} cannot continue it;"
            " leave the method out, or start without the profile",
        )

    @property
    def adapted(self) -> Model:
        """The model with the profile applied."""
        self._adapted = self._adapted or self._applied(self.profile)
        return self._adapted

    @property
    def is_new(self) -> bool:
        return not self.profile.report.frames

    def restore(self, profile: Profile) -> None:
        """Go back to a profile that this learner had."""
        self.profile = profile
        self._adapted = None

    def add(self, speech: Sequence[Speech], match: Matcher | None = None) -> Profile:
        """Learn from speech, on its words, or on what `match` makes of it in place of aligning them."""
        for _ in self.steps(speech, match):
            pass
        return self.profile

    def steps(self, speech: Sequence[Speech], match: Matcher | None = None) -> Iterator[None]:
        """`add` a step at a time, for a caller that has audio to attend to. Only the last changes the profile."""
        if not self.method.learns:
            return
        elapsed = 0.0
        began = time.perf_counter()
        for learned in self._learn(self.method, speech, match):
            elapsed += time.perf_counter() - began
            if learned:
                self.profile = reported(learned.profile, elapsed=elapsed).checked()
                self._adapted = None if self.profile.map_priors else learned.adapted  # That model leaves MAP out.
                return
            yield
            began = time.perf_counter()

    def preview(self, speech: Sequence[Speech], method: Method | None = None) -> Learned:
        """What the voice alone would teach, by this learner's method or a variant. The profile stays as it is."""
        if not self.method.learns:
            return Learned(self.profile, self.adapted, [one.in_room(self.adapted) for one in speech])
        return next(filter(None, self._learn(method or self.method, speech, None, is_preview=True)))

    def warm_up(self) -> None:
        """Build the model's tables now, by trying the method on a moment of noise."""
        front = self.model.front_end
        noise = np.random.default_rng(0).normal(0, 100, front.rate // 4).astype(np.float32)
        profile, adapted, (speech,) = self.preview([Speech.of(front, noise)])
        if self.method.aligns:
            frames = np.arange(speech.frames, dtype=np.int32)
            aligned = Aligned(speech, Posteriors(frames, 0 * frames, np.ones(len(frames), np.float32)))
            profile = self._accumulate(self.method, profile, adapted, partial(compensated, adapted), [aligned])
            self._estimate(self.method, profile)

    def _learn(
        self, method: Method, speech: Sequence[Speech], match: Matcher | None, *, is_preview: bool = False
    ) -> Iterator[Learned | None]:
        """The whole way, from top to bottom. It yields None between steps, and is over once it yields a result."""
        model, adapted = self.model, self.adapted
        profile = reported(self.profile, notes=())
        notes: list[str] = []

        # Keep what is speech, and find each utterance's room with the best model so far.
        if not is_preview:
            speech = _screened(method, speech, notes)
        if not speech:
            yield Learned(noted(profile, *notes), adapted, speech)
        yield None
        speech = [one.in_room(adapted) for one in speech]
        yield None

        # Judge the voice. Its sums are kept on the unadapted front end, where those of all profiles compare.
        if self._half_life:
            profile = profile.discounted(0.5 ** (sum(one.seconds for one in speech) / self._half_life))
        plain = [one.at_hop_of(model.front_end).normalized_by(Normalizer(adapted.pause_ratio)) for one in speech]
        voice = Evidence(warp_scores=warp_scores(Ubm.of(model), plain))
        if not is_preview and (self._half_life or not method.published):
            known = Voiceprint.of(model, profile)
            heard = Voiceprint.heard(model, plain, voice.warp_scores)
            profile, voice = copy_with(profile, evidence=known.evidence), heard.evidence
            if self._half_life and self._restarts and known.log_odds(heard) < RESTART_LOG_ODDS:
                profile = noted(self._blank, "the voice changed, so the profile started afresh")
        profile = profile.with_evidence(voice)
        yield None

        # Learn what needs no words, and make the model that aligns, unless earlier speech has made a better one.
        profile = _returned(method, model, method.initialize(model, profile, plain))
        if method.learns_mean and model.front_end.subtract_mean:
            profile = with_speaker_mean(profile, speech)
        if profile.statistics and profile.transforms is self.profile.transforms:
            adapted = copy_with(adapted, speaker_mean=profile.speaker_mean or adapted.speaker_mean)
        else:
            adapted = self._applied(profile)
        if adapted.compensates:
            profile = copy_with(profile, room=max(speech, key=lambda one: one.frames).room)
        speech = [one.following(adapted) for one in speech]
        if is_preview:
            yield Learned(profile, adapted, speech)
        yield None

        # Each pass aligns with the last estimate, and adds its statistics to the same start, so no frame counts twice.
        start = profile
        graphs = cache(partial(graph_of, model))
        given = [one for one in speech if one.words]
        untranscribed = [one for one in speech if one.words is None]
        is_much = sum(one.seconds for one in untranscribed) >= MUCH_SPEECH_SECONDS
        decodes_twice = is_much and not method.published
        hypotheses: list[Speech] = []
        alignments: list[Aligned] = []
        passes = max(method.passes, 1 + decodes_twice) if method.aligns else 0
        turn = 0
        while turn < passes:
            in_room = lru_cache(maxsize=1)(partial(compensated, adapted))
            if untranscribed and turn <= decodes_twice:
                is_draft = turn < decodes_twice
                hypotheses = self._recognized(adapted, untranscribed, notes, is_draft=is_draft, is_much=is_much)
                yield None
            spoken = [one.following(adapted) for one in (*given, *hypotheses)]
            if match:
                matched = ((one, match(adapted, one)) for one in spoken)
                alignments = [Aligned(one, found) for one, found in matched if found and len(found.frames)]
            else:
                alignments = _aligned(method, in_room, spoken, graphs, notes, verifies=not turn)
            if not alignments:
                break
            usable = {one.utterance for one, _ in alignments}
            given = [one for one in given if one.utterance in usable]
            yield None

            template = profile.report.template
            profile = copy_with(start, canonical=profile.canonical)

            # A stretched hop mends the derivatives and the durations together.
            if method.learns_tempo:
                profile = _with_tempo(model, profile, alignments)
                front = model.front_end.stretched(profile.report.tempo)
                alignments = [one.at_hop_of(front) for one in alignments]
                is_far = abs(np.log(front.hop / adapted.front_end.hop)) > FAR_LOG_TEMPO
                if is_far and sum(one.seconds for one in speech) >= MUCH_SPEECH_SECONDS:
                    passes = max(passes, 2)

            # The words show best what kind of speaker this is.
            if method.takes_template and model.templates:
                profile, chosen = likeliest_template(
                    model, profile, alignments, self._applied, None if turn or start.statistics else adapted
                )
                if profile.report.template != template:
                    adapted = chosen
                    in_room = lru_cache(maxsize=1)(partial(compensated, adapted))
                yield None

            profile = self._accumulate(method, profile, adapted, in_room, alignments)
            yield None
            profile = self._estimate(method.first_pass() if turn < decodes_twice else method, profile)
            yield None
            # Gaussians that MAP fitted to these very frames would only claim them again.
            adapted = self._applied(copy_with(profile, map_priors=None) if profile.transforms else profile)
            turn += 1
            yield None

        profile = _summarized(model, method, noted(profile, *notes), adapted, speech, alignments)
        yield Learned(profile, adapted, speech)

    def _recognized(
        self, adapted: Model, speech: Sequence[Speech], notes: list[str], *, is_draft: bool, is_much: bool
    ) -> list[Speech]:
        """The utterances in which the decoder finds words, with those words."""
        if not (decoder := self._decoder()):
            notes.append("with no transcript and no language model, only the voice was used; give text or lm")
            return []
        if is_draft or not is_much:  # Only much speech teaches enough for a near miss to matter.
            decoder = decoder.rough(draft=is_draft)
        heard = (with_hypothesis(one.following(adapted), decoder.decode(*one.compensate(adapted))) for one in speech)
        return [one for one in heard if one.words]

    def _accumulate(
        self, method: Method, profile: Profile, adapted: Model, in_room: InRoom, alignments: Sequence[Aligned]
    ) -> Profile:
        """The profile with the statistics of aligned speech added, as they would have been in a quiet room."""
        canonical = method.canonical and self.model.canonical is not None
        canonical &= profile.pool is None and profile.report.template is None
        if canonical != profile.canonical:  # The plain Gaussians aligned, and now their SAT twins share out the frames.
            profile = copy_with(profile, canonical=canonical)
            adapted = self._applied(profile)
            in_room = partial(compensated, adapted)
        base = self._base_of(profile)
        for one, posteriors in alignments:
            if one.room:
                noisy = in_room(one.room)
                aligned = AlignedSpeech([one], posteriors, heard_features(noisy, one))
                empty = copy_with(profile, statistics=None, map_priors=None)
                current = copy_with(noisy, feature_transform=None)
                added = _returned(method, self.model, method.accumulate(base, current, empty, aligned))
                assert added.statistics
                stats = cleaned(added.statistics, adapted, noisy, one.room)
                profile = copy_with(added, statistics=profile.statistics + stats if profile.statistics else stats)
        if quiet := [aligned for aligned in alignments if not aligned.speech.room]:
            speech = [one for one, _ in quiet]
            posteriors = Posteriors.join([part for _, part in quiet], [one.frames for one in speech])
            profile = method.accumulate(base, adapted, profile, AlignedSpeech(speech, posteriors))
        return _returned(method, self.model, profile)

    def _estimate(self, method: Method, profile: Profile) -> Profile:
        assert profile.statistics
        return _returned(method, self.model, method.estimate(self._base_of(profile), profile, profile.statistics))

    def _base_of(self, profile: Profile) -> Model:
        """The model that the profile's transforms start from. The last one is kept, as pooling a bank is slow."""
        known, base = self._base
        same = (known.canonical, known.variance_smoothing) == (profile.canonical, profile.variance_smoothing)
        if known.pool is not profile.pool or known.report.template != profile.report.template or not same:
            base = profile.base(self.model)
            self._base = profile, base
        return base

    def _applied(self, profile: Profile) -> Model:
        return profile.onto(self._base_of(profile))


def _returned(method: Method, model: Model, profile: object) -> Profile:
    """What a method's step gave back. A user's own method is the one place where unchecked values can enter."""
    require(isinstance(profile, Profile), f"{method.name} must return a profile, as profile.with_transform does")
    assert isinstance(profile, Profile)
    if not type(method).__module__.startswith("fastadapt."):
        profile.check(model, f"the profile that {method.name} returned")
    return profile


def _screened(method: Method, speech: Sequence[Speech], notes: list[str]) -> Sequence[Speech]:
    """The utterances that hold speech, without their long pauses. The papers take all audio as it is."""
    if unfit := [one for one in speech if method.needs_voice and not is_surely_speech(one)]:
        outcome = "; the published form uses it regardless" if method.published else ", so it was left out"
        names = listing(one.name for one in unfit)
        notes.append(f"{names}: too little voiced speech to learn from, or no voice at all{outcome}")
    if not method.published:
        speech = [one.trimmed() for one in speech if one not in unfit]
    if clipped := [one.name for one in speech if method.compensates and is_clipped(one.samples)]:
        notes.append(f"{listing(clipped)}: the audio is clipped, which nothing here undoes; lower the gain")
    return speech


def with_speaker_mean(profile: Profile, speech: Sequence[Speech]) -> Profile:
    """Pool each utterance's own cepstral mean into the speaker's, less what the room's noise added to it."""
    for one in speech:
        mean = one.mean(profile.filter_warp)
        values = mean.own.values
        if one.room and one.room.distortion:
            values = values + (1 - mean.borrowed) * one.room.distortion.channel
        seconds = mean.own.seconds
        sums = Evidence(mean_sums=seconds * np.append(values, 1), narrow_seconds=seconds * mean.own.narrow)
        profile = profile.with_evidence(sums)
    evidence = profile.evidence
    assert evidence.mean_sums is not None
    if (seconds := float(evidence.mean_sums[-1])) <= 0:
        return profile
    is_narrow = bool(2 * evidence.narrow_seconds > seconds)
    return copy_with(profile, speaker_mean=SpeakerMean(evidence.mean_sums[:-1] / seconds, seconds, is_narrow))


def _aligned(
    method: Method,
    in_room: InRoom,
    speech: Sequence[Speech],
    graphs: Callable[[tuple[str, ...]], Graph],
    notes: list[str],
    *,
    verifies: bool,
) -> list[Aligned]:
    """The utterances that fit their words, with hypotheses weighted by their confidence."""
    alignments = []
    for one in speech:
        assert one.words
        model = in_room(one.room)
        posteriors = align(model, one, graphs(one.words), soft=method.soft)
        if one.confidence is not None:
            if posteriors and not method.published:  # The papers take a hypothesis as true.
                posteriors = posteriors.scaled(one.confidence)
        elif posteriors is None:
            error = too_short(one.name, one.seconds, len(one.words))
            if not method.screens:
                raise error
            notes.append(f"{error}; only its voice was used")
        elif verifies and method.screens and len(posteriors.frames) and not transcript_belongs(model, one, posteriors):
            notes.append(f"{one.name}: the transcript does not seem to match the audio, so only its voice was used")
            continue
        if posteriors and len(posteriors.frames):
            alignments.append(Aligned(one, posteriors))
    return alignments


def _with_tempo(model: Model, profile: Profile, alignments: Sequence[Aligned]) -> Profile:
    """Compare the aligned durations, and the profile's earlier ones, with those that the HMMs expect."""
    earlier = profile.evidence.durations
    if earlier is None:  # Statistics without durations were gathered at a tempo of 1, and vouch for it.
        earlier = np.full(2, profile.statistics.frames if profile.statistics else 0.0)
    total = earlier + durations(model, alignments)
    profile = copy_with(profile, evidence=copy_with(profile.evidence, durations=total))
    return reported(profile, tempo=likeliest_tempo(total))


def _summarized(
    model: Model,
    method: Method,
    profile: Profile,
    adapted: Model,
    speech: Sequence[Speech],
    alignments: Sequence[Aligned],
) -> Profile:
    """Count this speech in the report, and keep what exports need to know of its cepstral mean."""
    front = adapted.front_end
    warp = profile.filter_warp
    before = profile.report
    speech = [one.at_hop_of(front) for one in speech]
    frames = sum(one.frames for one in speech)
    if frames:
        static = np.concatenate([one.cepstra(warp) for one in speech])
        profile = copy_with(profile, cepstral_mean=cepstral_mean(front, static))
    if alignments and front.subtract_mean and not method.published:
        for one in speech:
            # Another decoder takes the plain mean of the whole recording, pauses and all.
            shift = one.mean(warp).values - cepstral_mean(front, one.utterance.whole.cepstra(front, warp))
            profile = profile.with_evidence(Evidence(shift_sums=one.frames * np.append(shift, 1)))
    ratios = sorted(snr for one in speech if (snr := one.utterance.snr) is not None)
    bands = sorted((one.utterance.band for one in speech if one.utterance.band), key=lambda band: band[1])
    gain = _gain(model, adapted, speech, alignments)
    return reported(
        profile,
        utterances=before.utterances + len(speech),
        frames=before.frames + frames,
        seconds=before.seconds + frames / front.frame_rate,
        classes=len(profile.transforms.biases) if profile.transforms else int(profile.feature_transform is not None),
        gain=before.gain + (gain - before.gain) * frames / max(before.frames + frames, 1),
        supervised=before.supervised or any(one.confidence is None for one, _ in alignments),
        snr=round(ratios[len(ratios) // 2], 1) if ratios else before.snr,
        band=bands[len(bands) // 2] if 2 * len(bands) > len(speech) else None,
    )


def _gain(model: Model, adapted: Model, speech: Sequence[Speech], alignments: Sequence[Aligned]) -> float:
    """Nats a frame gained along the alignments; without any, by the voiced frames under each model's UBM.

    Both models see the speech in its room and at the adapted hop, as likelihoods of other frames do not compare.
    """
    step = 1 + sum(len(posteriors.frames) for _, posteriors in alignments) // GAIN_FRAMES
    sample = [Aligned(one, posteriors.where(slice(None, None, step))) for one, posteriors in alignments]

    def log_likelihood(each: Model) -> float:
        total = frames = 0.0
        for one, posteriors in sample:
            in_room = compensated(each, one.room)
            total += posteriors.weights @ posteriors.scores(in_room.mixtures, heard_features(in_room, one))
            frames += posteriors.weights.sum()
        for one in () if sample else speech:
            voiced = heard_features(each, one)[one.voiced]
            total += Ubm.of(each).mixtures(np.ones(1)).score(voiced).sum()
            frames += len(voiced)
        transform = each.feature_transform
        log_jacobian = 0.0 if transform is None else np.linalg.slogdet(transform[:, :-1])[1]
        return float(total / max(frames, 1e-9) + log_jacobian)

    return log_likelihood(adapted) - log_likelihood(model)
