"""The speaker's cepstral mean, which utterances too short for one of their own lean on."""

from dataclasses import replace

import numpy as np

from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.stages.update import Update
from fastadapt.frontend.features import in_context
from fastadapt.frontend.filters import delta_filters
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.speaker_mean import SpeakerMean, own_share
from fastadapt.model.evidence import Evidence
from fastadapt.model.model import Model
from fastadapt.model.posteriors import Posteriors
from fastadapt.model.profile import Profile
from fastadapt.model.statistics import Statistics
from fastadapt.support.arrays import Array


def pool_mean(update: Update) -> Update:
    """Add each utterance's own mean to the speaker's."""
    if not _learns_mean(update):
        return update
    profile = update.profile
    sums = np.sum([one.mean_sums(profile.filter_warp) for one in update.speech], axis=0)
    profile = with_mean(update.setup.model.front_end, profile, sums)
    return replace(update.starting_from(profile), adapted=replace(update.adapted, speaker_mean=profile.speaker_mean))


def refine_mean(update: Update) -> Update:
    """Take the words themselves out of the evidence: a short utterance's mean is the one that makes it fit them."""
    speaker = update.initial.speaker_mean
    if update.turn or not _learns_mean(update) or not speaker:
        return update
    model = update.adapted
    front = model.front_end
    change = np.zeros(front.cepstra + 1)
    found = Evidence()
    for one, posteriors in update.alignments:
        if not (leaning := 1 - own_share(front, one.loud_seconds, speaker)):
            continue
        sums = one.mean_sums(model.filter_warp)
        word = 1 - one.sentence_share
        found += Evidence(word_seconds=word * sums[-1])
        if one.fixed_features is None:
            found += Evidence(leaning_seconds=leaning * sums[-1])
            change[:-1] += word * (sums[-1] * (speaker.values + _residual(model, one, posteriors)) - sums[:-1])
    if not found.word_seconds and not found.leaning_seconds:
        return update
    initial = with_mean(front, update.initial, change)
    update = replace(update, initial=replace(initial, evidence=initial.evidence + found))
    return update.following(replace(model, speaker_mean=initial.speaker_mean))


def _residual(model: Model, speech: Speech, posteriors: Posteriors) -> Array:
    """(cepstra,) the offset that, taken from every frame, best fits the aligned states of speech."""
    model, features = speech.compensate(model)
    mixtures = model.mixtures
    spoken = posteriors.where(~np.isin(model.senone_states[0][posteriors.senones], model.topology.fillers))
    if not len(spoken.frames):
        return np.zeros(model.front_end.cepstra)
    stats = Statistics.accumulate(mixtures, features, spoken)
    precisions = mixtures.precisions[stats.codebooks]
    counts = mixtures.per_dimension(stats.counts)
    pull = (precisions * (stats.sums - counts * mixtures.means[stats.codebooks])).sum(axis=(0, 1))
    weights = (precisions * counts).sum(axis=(0, 1))
    effect = _effect(model.front_end)
    return np.linalg.lstsq((effect * weights) @ effect.T, effect @ pull, rcond=1e-6)[0]


def with_mean(front: FrontEnd, profile: Profile, sums: Array) -> Profile:
    """The profile with more evidence of the mean. Statistics that leaned on the old one move to the new."""
    evidence = profile.evidence + Evidence(mean_sums=sums)
    assert evidence.mean_sums is not None
    seconds = evidence.mean_sums[-1]
    if seconds <= 0:
        return profile
    mean = SpeakerMean(evidence.mean_sums[:-1] / seconds, float(seconds))
    statistics = profile.statistics
    if statistics and profile.speaker_mean and evidence.leaning_seconds:
        share = min(evidence.leaning_seconds / max(profile.report.seconds, 1e-3), 1)
        offset = share * (profile.speaker_mean.values - mean.values) @ _effect(front)
        streams = np.repeat(np.arange(len(front.streams)), front.streams)
        counts = statistics.counts.transpose(0, 2, 1)[..., streams]
        squares = statistics.squares + offset * (2 * statistics.sums + counts * offset)
        statistics = replace(statistics, sums=statistics.sums + counts * offset, squares=squares)
    return replace(profile, evidence=evidence, speaker_mean=mean, statistics=statistics)


def _effect(front: FrontEnd) -> Array:
    """(cepstra, D) what adding 1 to a cepstrum of every frame adds to the features."""
    reach = delta_filters(front)[0].shape[1] // 2
    span = 2 * reach + 1
    return in_context(front, np.eye(front.cepstra, dtype=np.float32).repeat(span, axis=0))[::span]


def _learns_mean(update: Update) -> bool:
    return update.setup.method.learns_mean and update.setup.model.front_end.subtract_mean
