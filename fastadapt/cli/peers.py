"""A piece of work for `fastadapt bench`, and other libraries on the same work."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import cycle
from typing import Any, TypeAlias

import numpy as np
from numpy.testing import assert_allclose

from fastadapt.audio.synthesis import Voice, sentence, speak
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.statistics import Statistics
from fastadapt.support.arrays import Array

RATE = 16000
CHILD = Voice(1.3, 260)
_KALDI_BLOCK_FRAMES = 128  # Kaldi scores fastest in blocks of this size

Work: TypeAlias = Callable[[], Any]


@dataclass(frozen=True)
class Workload:
    """One row of the benchmark.

    Attributes:
        what: its size, in words.
        audio_seconds: the speech that one run stands for; None if it takes none.
        run: does the work once.
        peers: by name, what sets a peer up for the same work. That raises ImportError if the peer is not installed,
            and AssertionError if its answer is not ours.
    """

    what: str
    audio_seconds: float | None
    run: Work
    peers: Mapping[str, Callable[[], Work]] = field(default_factory=dict)


@cache
def speech(sentences: int, seed: int = 0) -> tuple[Array, str]:
    """A child's samples at full scale 1, and their words. Most of a second of pause follows each sentence."""
    random = np.random.default_rng(seed)
    texts = [" ".join(sentence(random)) for _ in range(sentences)]
    pause = speak(CHILD, [], rate=RATE)
    parts = [part for n, text in enumerate(texts) for part in (speak(CHILD, text, rate=RATE, seed=seed + n), pause)]
    return np.concatenate(parts), " ".join(texts)


def kaldi_mfcc(samples: Array, ours: Array) -> Work:
    """Kaldi's MFCCs. The time includes reading a list of samples, its fastest input, but not fetching the frames."""
    import kaldi_native_fbank as kaldi

    options = kaldi.MfccOptions()
    options.frame_opts.dither = 0
    listed = (32768 * samples).tolist()

    def work() -> Any:
        peer = kaldi.OnlineMfcc(options)
        peer.accept_waveform(RATE, listed)
        peer.input_finished()
        return peer

    peer = work()
    assert_allclose(ours, [peer.get_frame(t) for t in range(peer.num_frames_ready)], atol=0.02)
    return work


def praat_pitch(samples: Array, hz: Array, voiced: Array) -> Work:
    """Praat's pitch. It uses another method, autocorrelation, so only the medians are compared."""
    import parselmouth

    work = partial(parselmouth.Sound(samples.astype(float), RATE).to_pitch, 0.01, 50, 400)
    theirs = work().selected_array["frequency"]
    assert_allclose(np.median(hz[voiced > 0.9]), np.median(theirs[theirs > 0]), rtol=0.05)
    return work


def praat_formants(samples: Array, ours: Array) -> Work:
    """Praat's formants. It uses another method, Burg's linear prediction, so only the medians are compared."""
    import parselmouth

    work = partial(parselmouth.Sound(samples.astype(float), RATE).to_formant_burg, 0.01, 5, 5000)
    tracks = work()
    theirs = [[tracks.get_value_at_time(n, time) for n in (1, 2, 3)] for time in tracks.ts()]
    assert_allclose(np.nanmedian(ours[:, :3], axis=0), np.nanmedian(theirs, axis=0), rtol=0.1)
    return work


def _kaldi_gmm(weights: Array, means: Array, variances: Array) -> Any:
    import kaldi_hmm_gmm as kaldi

    gmm = kaldi.DiagGmm(nmix=len(weights), dim=means.shape[1])
    gmm.set_weights(weights.copy())
    gmm.set_invvars_and_means(1 / variances, means.copy())
    gmm.compute_gconsts()
    return gmm


def kaldi_score(mixtures: Mixtures, features: Array, ours: Array) -> Work:
    """Kaldi's scores, by its fastest way: one matrix product over all Gaussians. NumPy then sums each mixture."""
    senones, densities, dims = mixtures.means.shape
    means, variances = (array.swapaxes(0, 1).reshape(-1, dims) for array in (mixtures.means, mixtures.variances))
    gmm = _kaldi_gmm(mixtures.weights[:, 0].T.ravel(), means, variances)

    def mixed(block: Array) -> Array:
        joint = gmm.log_likelihoods_matrix(block).reshape(-1, densities, senones)
        best = joint.max(1)
        joint -= best[:, None]
        np.maximum(joint, -60, out=joint)  # Denormal results would slow the peer.
        return best + np.log(np.exp(joint, out=joint).sum(1))

    def work() -> list[Array]:
        return [mixed(features[at : at + _KALDI_BLOCK_FRAMES]) for at in range(0, len(features), _KALDI_BLOCK_FRAMES)]

    assert_allclose(ours, np.vstack(work()), atol=1e-3)
    return work


def kaldi_accumulate(mixtures: Mixtures, features: Array, senones: Array, ours: Statistics) -> Work:
    """Kaldi's statistics. It takes one frame a call, so its time includes Python's."""
    import kaldi_hmm_gmm as kaldi

    model = kaldi.AmDiagGmm()
    for arrays in zip(mixtures.weights[:, 0], mixtures.means, mixtures.variances, strict=True):
        model.add_pdf(_kaldi_gmm(*arrays))
    pairs = list(zip(features, senones.tolist(), strict=True))

    def work() -> Any:
        sums = kaldi.AccumAmDiagGmm()
        sums.init(model, int(kaldi.GmmUpdateFlags.kGmmAll))
        add = sums.accumulate_for_gmm
        for frame, senone in pairs:
            add(model, frame, senone, 1.0)
        return sums

    sums = work()
    theirs = [sums.get_acc(senone) for senone in ours.codebooks]
    assert_allclose(ours.counts[:, 0], [each.occupancy for each in theirs], atol=2e-3)
    assert_allclose(ours.sums, [each.mean_accumulator for each in theirs], atol=5e-3)
    assert_allclose(ours.squares, [each.variance_accumulator for each in theirs], atol=2e-2)
    return work


def _dense_chain(scores: Array) -> tuple[Array, Array, Array]:
    """hmmlearn's start probabilities, dense transitions and log-likelihoods, for a path that ends in the last state."""
    identity = np.eye(scores.shape[1])
    logs = scores.astype(float)
    logs[-1, :-1] = -np.inf
    return identity[0], (identity + np.eye(len(identity), k=1)) / 2, logs


def hmmlearn_viterbi(scores: Array, ours: Array) -> Work:
    from hmmlearn import _hmmc

    work = partial(_hmmc.viterbi, *_dense_chain(scores))
    assert_allclose(ours, work()[1])
    return work


def hmmlearn_posteriors(scores: Array, ours: Array) -> Work:
    """hmmlearn's forward-backward in its scaling form, which is faster than its log form."""
    from hmmlearn import _hmmc

    start, moves, logs = _dense_chain(scores)
    likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True))

    def work() -> Array:
        _, forward, scales = _hmmc.forward_scaling(start, moves, likelihoods)
        joint = forward * _hmmc.backward_scaling(start, moves, likelihoods, scales)
        return joint / joint.sum(axis=1, keepdims=True)

    assert_allclose(ours, work(), atol=0.01)
    return work


def pocketsphinx_hearing(**options: Any) -> Any:
    """A function from int16 samples to their words, by one pass of PocketSphinx."""
    from pocketsphinx import Decoder

    decoder = Decoder(loglevel="FATAL", fwdflat=False, bestpath=False, **options)

    def hear(samples: Array) -> str:
        decoder.start_utt()
        decoder.process_raw(samples.tobytes(), full_utt=True)
        decoder.end_utt()
        return str(decoder.hyp().hypstr) if decoder.hyp() else ""

    return hear


def pocketsphinx_decode(clips: list[Array]) -> Work:
    """PocketSphinx on each clip in turn. Neither decoder knows the synthetic voice, so no words are compared."""
    hear = pocketsphinx_hearing()
    turns = cycle([(32767 * clip).astype(np.int16) for clip in clips])
    return lambda: hear(next(turns))
