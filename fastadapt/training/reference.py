"""What adaptation needs to know of the training speakers.

That is their reference peaks, the phone classes and regression trees, the basis of fMLLR, and their typical voice.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from fastadapt.adaptation.fmllr import newton_steps, principal_directions
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.warp import typical_voice, voice_sums
from fastadapt.frontend.peaks import SPECTRA, find_peaks
from fastadapt.frontend.reverberation import CLEAR_DB, find_clarity
from fastadapt.frontend.spectrum import voicing
from fastadapt.frontend.warp import unprojected
from fastadapt.model import peaks
from fastadapt.model.model import Model
from fastadapt.model.peaks import ReferencePeaks
from fastadapt.model.statistics import Posteriors
from fastadapt.model.topology import classify
from fastadapt.model.transforms import build_trees
from fastadapt.support.arrays import Array
from fastadapt.training.data import Batch
from fastadapt.training.passes import PassSetup
from fastadapt.training.run import Run

_MAX_GRADIENTS = 750  # The basis comes from at most this many, which bounds time and memory for any corpus.
_VOICE_UTTERANCES = 4  # A speaker's voice is measured on this many utterances.


@dataclass(frozen=True)
class _SpeakerPeaks:
    histograms: Array  # (spectra, P, N, 2, bins)
    segments: Array  # (spectra, 2, bins) the histograms of the voiced segments' medians
    frames: Array  # (P,) each phone's frames
    fit: float  # The log-likelihood of a frame of speech; counting silence would only reward a quiet room.


def _voiced_peaks(batch: Batch) -> Iterator[tuple[Array, Array]]:
    """Whether each frame of each utterance is voiced, and the voiced ones' peaks (n, spectra, 4) in Hz."""
    front = batch.front_end
    for samples in batch.samples():
        voiced = voicing(front, samples)
        yield voiced, np.stack([find_peaks(front, samples, np.flatnonzero(voiced), spectrum=s) for s in SPECTRA], 1)


def _reference(name: str, histograms: Array, segments: Array) -> ReferencePeaks:
    delay, magnitude = (ReferencePeaks(name, *parts) for parts in zip(histograms, peaks.means(segments), strict=True))
    return replace(delay, magnitude=magnitude)


def _accumulate_peaks(setup: PassSetup, speaker: Sequence[Batch]) -> _SpeakerPeaks:
    topology = setup.model.topology
    phone, state = setup.model.senone_states
    shape = topology.transitions.shape
    histograms = np.zeros((len(SPECTRA), *shape[:2], 2, peaks.BINS))
    segments = np.zeros((len(SPECTRA), 2, peaks.BINS))
    frames = np.zeros(shape[0])
    total = 0.0
    for batch in speaker:
        features = batch.features()
        parts = zip(features, setup.align(batch, features), _voiced_peaks(batch), strict=True)
        if not (aligned := [(x, path.senones, *found) for x, path, found in parts if path is not None]):
            continue
        # The batch is taken as one, because many small array operations make threads wait for the GIL.
        x, senones, voiced, found = (np.concatenate(part) for part in zip(*aligned, strict=True))
        speech = (senones >= 0) & (phone[senones] != topology.silence)
        voiced_senones = senones[voiced & speech]
        places = (phone[voiced_senones], state[voiced_senones], np.ones(len(voiced_senones)))
        for index, own in enumerate(found.transpose(1, 0, 2)):
            histograms[index] += peaks.histogram(own[speech[voiced]], *places, shape)
            segments[index] += peaks.pooled_histogram(peaks.segment_medians(own, np.flatnonzero(voiced)))
        frames += np.bincount(phone[senones[speech]], minlength=len(frames))
        posteriors = Posteriors(np.arange(len(x)), senones, speech).where(speech)
        total += posteriors.scores(setup.model.mixtures, x).sum()
    return _SpeakerPeaks(histograms, segments, frames, total / max(frames.sum(), 1))


def add_references(run: Run, model: Model) -> Model:
    """The model with its reference peaks, phone classes and regression trees.

    The references are the standard speakers of Wang, Cui and Alwan's eq. 7: the one with the highest likelihood, and
    the one with the median third peak. A third pools all the speakers.
    """
    setup = run.setup(model, soft=False)
    rows = []
    histograms = segments = frames = np.zeros(1)
    for measured in run.map(_accumulate_peaks, setup, run.speakers):
        overall = measured.histograms[0].sum(axis=(0, 1))
        rows.append((overall[0].sum(), measured.fit, peaks.medians(overall)[peaks.THIRD]))
        histograms = histograms + measured.histograms
        segments = segments + measured.segments
        frames = frames + measured.frames
    voiced, fit, third = np.array(rows).T
    # A speaker with little speech would leave most phones without peaks.
    able = np.flatnonzero(voiced >= np.median(voiced) / 2)
    chosen = {"likelihood": able[fit[able].argmax()], "median": able[np.argsort(third[able])[len(able) // 2]]}
    again = run.map(_accumulate_peaks, setup, [run.speakers[speaker] for speaker in chosen.values()])
    references = {
        kind: _reference(run.names[speaker], measured.histograms, measured.segments)
        for (kind, speaker), measured in zip(chosen.items(), again, strict=True)
    }
    references["all"] = _reference("all", histograms, segments)
    pooled = histograms[0]

    topology = model.topology
    mixtures = model.mixtures
    phone = model.senone_states[0]
    levels = unprojected(model.front_end).means(mixtures.means)[mixtures.codebook, :, 0]
    level = (mixtures.weights[:, 0] * levels).sum(axis=1)
    loudness = np.bincount(phone, level) / np.bincount(phone)
    voiced_share = pooled[:, :, 0].sum(axis=(1, 2)) / np.maximum(frames, 1)
    classes = classify(topology, loudness, voiced_share, run.options.phone_classes)
    trees = build_trees(topology, mixtures, model.occupancy, classes, peaks.medians(pooled.sum(axis=1))[:, peaks.THIRD])
    return replace(model, references=references, phone_classes=classes, trees=trees)


def _fmllr_gradients(shared: tuple[PassSetup, int], speaker: Sequence[Batch]) -> Array:
    """Gradients (n, D, D + 1) of the fMLLR objective at the identity, without silence.

    The speaker's first batch is dealt into n groups, at most as many as `shared` says, and each gives one.
    """
    setup, most = shared
    scorer = setup.model.mixtures.scorer
    batch = speaker[0]
    is_speech = ~setup.model.topology.is_filler[setup.model.senone_states[0]]
    dims = batch.front_end.dims
    features = batch.features()
    sums = np.zeros((min(most, len(features)), dims, dims + 1))
    frames = np.zeros(len(sums))
    for index, (x, path) in enumerate(zip(features, setup.align(batch, features), strict=True)):
        if path is None:
            continue
        said = path.posteriors.where(is_speech[path.posteriors.senones])
        precision, weighted_mean = scorer.accumulate(x, x, said.frames, said.senones, said.weights, True)[-1]
        sums[index % most] += (weighted_mean - precision * x).T @ np.column_stack([x, np.ones(len(x))])
        frames[index % most] += said.weights.sum()
    frames = frames[:, None, None]
    return ((sums + frames * np.eye(dims, dims + 1)) / np.sqrt(np.maximum(frames, 1))).astype(np.float32)


def add_basis(run: Run, model: Model) -> Model:
    """The model with a basis of fMLLR transforms, as in Povey and Yao's basis fMLLR.

    It serves the Gaussians that adaptation starts from, which are SAT's if there are any.
    """
    start = replace(model, mixtures=model.canonical or model.mixtures)
    speakers = run.speakers[:: -(-len(run.speakers) // _MAX_GRADIENTS)]
    shared = (run.setup(start, soft=False), _MAX_GRADIENTS // len(speakers))
    gradients = np.concatenate(list(run.map(_fmllr_gradients, shared, speakers)))
    return replace(model, fmllr_basis=principal_directions(start, newton_steps(start, gradients)))


def _measure(_: None, speaker: Sequence[Batch]) -> tuple[Array, list[float]]:
    """A speaker's `voice_sums`, and the clarity of some of their utterances."""
    every = (Speech.of(batch.front_end, samples) for batch in speaker for samples in batch.samples())
    speech = list(islice(every, _VOICE_UTTERANCES))
    clarities = [find_clarity(one.front, one.cepstra(), one.mean().values, one.activity.nonzero()[0]) for one in speech]
    return voice_sums(speech), clarities


def add_voice(run: Run, model: Model) -> Model:
    """With the training speakers' typical voice, and whether most of their rooms echoed."""
    voices, clarities = zip(*run.map(_measure, None, run.speakers), strict=True)
    return replace(
        model, voice=typical_voice(voices), reverberant=bool(np.mean(np.concatenate(clarities) < CLEAR_DB) > 0.5)
    )
