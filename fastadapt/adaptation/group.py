"""One model for a kind of speaker, such as children.

Each speaker is brought to the group's typical warp and tempo first, so the Gaussians stay sharp. The result
needs a warp and a tempo of 1 for a typical member, which is where adapting it further starts from.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastadapt.adaptation.auto import Auto
from fastadapt.adaptation.learner import Learner
from fastadapt.adaptation.method import reported, warped
from fastadapt.adaptation.profile import Evidence, Profile, Report
from fastadapt.adaptation.speech import Speech, in_batches
from fastadapt.adaptation.warp import typical_voice
from fastadapt.frontend.warp import warp_matrix
from fastadapt.model.bank import Template
from fastadapt.model.model import Model
from fastadapt.model.statistics import Statistics
from fastadapt.search.decoder import Decoder
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError, warn

PASSES = 3
BATCH_FRAMES = 4000  # This many frames are held in memory at a time, and are enough to measure a speaker by.

Speakers = Mapping[str, Callable[[], Iterable[Speech]]]  # Each function reads one speaker's speech afresh.


@dataclass(frozen=True, kw_only=True)
class _Collector(Auto):
    """Gathers a member's statistics and leaves the model as it is, so that those of all members add."""

    tempo: bool = False
    room: bool = False

    def initialize(self, model: Model, profile: Profile, speech: Sequence[Speech]) -> Profile:
        return profile

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        return profile


@dataclass(frozen=True)
class Member:
    warp: float
    tempo: float
    voice_sums: Array
    cepstral_mean: Array
    mean_shift: Array | None


def group_model(
    model: Model,
    speakers: Speakers,
    method: Auto,
    decoder: Callable[[], Decoder | None],
    progress: Callable[[str, int, int], None],
    template: str | None = None,
) -> Model:
    """The group's model; or with the name of a `template`, the same model with the group as that.

    `progress` is called before each speaker, with the step's name, the steps done and the steps in all.
    """
    given = model
    method = replace(method, filter_share=0.0, bank=False)
    model = replace(model, canonical=None, speakers=None, bank=None)
    steps = len(speakers) * (1 + PASSES)

    def visiting(label: str, turn: int, names: Iterable[str]) -> Iterator[str]:
        for done, name in enumerate(names, turn * len(speakers)):
            progress(label, done, steps)
            yield name

    members = {}
    for name in visiting("warp and tempo of each speaker", 0, speakers):
        try:
            members[name] = _measure(Learner(model, method, decoder), speakers[name]())
        except InputError as error:
            warn(f"left out {name}: {error}")
    require(members, "no speaker has speech that can be used; check the recordings and their transcripts")
    warp, tempo = np.exp(np.median(np.log([(one.warp, one.tempo) for one in members.values()]), axis=0)).tolist()
    profile = reported(warped(model, Profile(model.fingerprint, Report(method.name)), warp), tempo=tempo)
    for turn in range(1, 1 + PASSES):
        current = profile.apply(model)
        stats = Statistics.empty(model.mixtures)
        evidence = Evidence()
        for name in visiting(f"Gaussians, pass {turn} of {PASSES}", turn, members):
            member = members[name]
            front = model.front_end.stretched(member.tempo)
            view = replace(current, front_end=front, filter_warp=float(np.clip(member.warp / warp, 0.5, 2)))
            learner = Learner(view, _Collector(soft=method.soft), decoder)
            for batch in in_batches(speakers[name](), BATCH_FRAMES):
                for note in learner.add(batch).report.notes:
                    warn(note.replace("only its voice was used", "it was left out"))
            if (own := learner.profile).statistics:
                stats += own.statistics
                evidence += Evidence(word_seconds=own.evidence.word_seconds)
        require(stats.frames, "no utterance could be aligned; check that the transcripts belong to the audio")
        profile = method.estimate(model, replace(profile, statistics=stats, evidence=evidence), stats)
    progress("done", steps, steps)
    group = _finished(profile.apply(model), profile, list(members.values()))
    if template is None:
        return group
    made = Template.of(model.mixtures, group.mixtures, profile.warp, tempo, warp_matrix(model.front_end, profile.warp))
    return replace(given, templates={**given.templates, template: made})


def _measure(learner: Learner, speech: Iterable[Speech]) -> Member:
    for batch in in_batches(speech, BATCH_FRAMES):
        profile = learner.add(batch)
        if profile.statistics:
            assert profile.evidence.voice_sums is not None and profile.cepstral_mean is not None
            means = profile.cepstral_mean, learner.adapted.mean_shift
            return Member(profile.warp, profile.report.tempo, profile.evidence.voice_sums, *means)
    raise InputError("; ".join(learner.profile.report.notes) or "there is no speech")


def _finished(model: Model, profile: Profile, members: list[Member]) -> Model:
    mean = np.mean([one.cepstral_mean for one in members], axis=0)
    shifts = [one.mean_shift for one in members if one.mean_shift is not None]
    facts = {
        "group_speakers": len(members),
        "group_warp": round(profile.warp, 2),
        "group_tempo": round(profile.report.tempo, 2),
    }
    return replace(
        model,
        front_end=replace(model.front_end, initial_mean=tuple(mean.tolist())),
        mean_shift=np.mean(shifts, axis=0) if shifts else None,
        fitted=False,
        voice=typical_voice(one.voice_sums for one in members),
        references={},  # The old speakers' peaks; those of the new Gaussians are derived on demand.
        info={**model.info, "name": f"{model.name} for a group", **facts},
    )
