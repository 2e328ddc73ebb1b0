"""Each kernel beside a peer that does the same work, on one thread: `python -m bench.kernels`.

A row is made only after the two answers are seen to agree.
"""

import argparse
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from bench.timing import Row, medians, table
from fastadapt._ext.gaussians import instruction_set
from fastadapt._ext.trellis import Trellis
from fastadapt.audio.synthesis import FORMANTS, Voice, sentence, speak, vowel
from fastadapt.frontend.features import cepstra
from fastadapt.frontend.peaks import find_peaks, fit_peaks, spectrogram
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.voicing import voicing
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.posteriors import Posteriors
from fastadapt.model.statistics import Statistics
from fastadapt.model.topology import Topology
from fastadapt.support.arrays import Array

Timer = Callable[..., list[float]]
FRAMES = 886
SENONES = 120
DENSITIES = 16
DIMS = 39


def speech(seconds: int = 10) -> Array:
    """Synthetic speech at 16 kHz and int16 scale."""
    rng = np.random.default_rng(0)
    parts = [speak(Voice(), sentence(rng), seed=seed) for seed in range(seconds)]
    return 32768 * np.concatenate(parts)[: 16000 * seconds]


def spectra() -> Array:
    """Magnitudes (frames, 129) of `speech` up to 4 kHz."""
    return np.ascontiguousarray(spectrogram(FrontEnd(), speech())[:, :129])


def gaussians(frames: int) -> tuple[Mixtures, Array, Posteriors]:
    """A continuous model whose mixtures overlap, frames drawn from it, and their alignment."""
    rng = np.random.default_rng(0)
    shape = (SENONES, DENSITIES, DIMS)
    means = rng.normal(size=(SENONES, 1, DIMS)) + rng.normal(0, 0.4, shape)
    weights = rng.dirichlet(np.full(DENSITIES, 5), (SENONES, 1))
    mixtures = Mixtures(means, rng.uniform(0.7, 1.4, shape), weights, np.arange(SENONES), (DIMS,))
    senones = rng.integers(SENONES, size=frames, dtype=np.int32).repeat(3)[:frames]
    x = rng.normal(means[senones, rng.integers(DENSITIES, size=frames)]).astype(np.float32)
    return mixtures, x, Posteriors(np.arange(frames, dtype=np.int32), senones, np.ones(frames, np.float32))


def chain(phones: int = 30, frames: int = 1000) -> tuple[Topology, Array, Array]:
    """Three-state phones in a row, their arcs, and scores (frames, states) that favour one path."""
    rng = np.random.default_rng(0)
    topology = Topology.monophones([f"P{n}" for n in range(phones)], [3] * phones, 0)
    scores = rng.normal(-60, 3, (frames, 3 * phones)).astype(np.float32)
    scores[np.arange(frames), np.arange(frames) * 3 * phones // frames] += 3
    return topology, np.arange(phones + 1, dtype=np.int32)[:, None] + np.int32([-1, 0]), scores


def align_chain(topology: Topology, arcs: Array, scores: Array, soft: bool) -> Any:
    """The whole of an alignment but the scoring, with no beam."""
    states = scores.shape[1]
    tables = (topology.units, topology.unit_phone, topology.log_transitions)
    trellis = Trellis(
        topology.plain_units, arcs, np.zeros(len(arcs), np.float32), *tables, states, soft, np.inf, states
    )
    trellis.advance(scores)
    return trellis.finish()


def _mfcc(timer: Timer) -> Iterator[Row]:
    import kaldi_native_fbank as kaldi

    samples = speech()
    front = FrontEnd.kaldi(16000)
    options = kaldi.MfccOptions()
    options.frame_opts.dither = 0
    listed = samples.tolist()  # the form that the peer reads fastest

    def theirs() -> Any:
        peer = kaldi.OnlineMfcc(options)
        peer.accept_waveform(16000, listed)
        peer.input_finished()
        return peer

    ours = partial(cepstra, front, samples)
    peer = theirs()
    np.testing.assert_allclose(ours(), [peer.get_frame(t) for t in range(peer.num_frames_ready)], atol=0.02)
    note = "the peer's time includes its conversion of a list of samples, but not the fetching of its frames"
    yield Row("MFCCs of 10 s", "kaldi-native-fbank", *timer(ours, theirs), 4, note)


def _kaldi_gmm(weights: Array, means: Array, variances: Array) -> Any:
    import kaldi_hmm_gmm as kaldi

    gmm = kaldi.DiagGmm(nmix=len(weights), dim=DIMS)
    gmm.set_weights(weights.copy())
    gmm.set_invvars_and_means(1 / variances, means.copy())
    gmm.compute_gconsts()
    return gmm


def _scoring(timer: Timer) -> Iterator[Row]:
    mixtures, x, _ = gaussians(FRAMES)
    # One matrix product over all Gaussians is Kaldi's fastest way. Density-major order suits NumPy's sums.
    arrays = (
        mixtures.weights[:, 0].T.ravel(),
        *(a.swapaxes(0, 1).reshape(-1, DIMS) for a in (mixtures.means, mixtures.variances)),
    )
    gmm = _kaldi_gmm(*arrays)

    def mixed(block: Array) -> Array:
        joint = gmm.log_likelihoods_matrix(block).reshape(-1, DENSITIES, SENONES)
        best = joint.max(1)
        joint -= best[:, None]
        np.maximum(joint, -60, out=joint)  # denormal results would slow the peer
        return best + np.log(np.exp(joint, out=joint).sum(1))

    def in_blocks(score: Callable[[Array], Array], size: int) -> list[Array]:
        return [score(x[start : start + size]) for start in range(0, FRAMES, size)]

    sizes = 32, 64, 128, 256, FRAMES
    _, size = min(zip(timer(*(partial(in_blocks, mixed, size) for size in sizes), runs=3), sizes, strict=True))
    theirs = partial(in_blocks, mixed, size)
    bare = partial(in_blocks, gmm.log_likelihoods_matrix, size)
    ours = partial(mixtures.score, x)
    np.testing.assert_allclose(ours(), np.vstack(theirs()), atol=1e-3)
    square, product = np.ones((2, 1024, 1024), np.float32)
    sgemm = partial(np.matmul, square, square.copy(), out=product)
    mine, peer, peer_bare, blas = timer(ours, theirs, bare, sgemm)
    work = f"scoring {FRAMES} frames on {SENONES * DENSITIES:,} Gaussians, with log-sum-exp"
    note = f"the peer is best in blocks of {size}, and NumPy does its sums; without them, {peer_bare / mine:.2f}"
    yield Row(work, "Kaldi's DiagGmm", mine, peer, 3, note)
    flops = 4 * FRAMES * SENONES * DENSITIES * DIMS
    rate = 2 * len(square) ** 3 / blas
    cores = ", ".join(
        sorted({pool.get("architecture", "?") for pool in threadpool_info() if pool["user_api"] == "blas"})
    )
    note = f"{flops / mine / 1e9:.0f} against {rate / 1e9:.0f} GFLOP/s; {instruction_set()} against {cores}"
    yield Row("the same", "its multiply-adds at the rate of a 1024-square sgemm", mine, flops / rate, 0.55, note)


def _accumulation(timer: Timer) -> Iterator[Row]:
    import kaldi_hmm_gmm as kaldi

    mixtures, x, posteriors = gaussians(10 * FRAMES)
    model = kaldi.AmDiagGmm()
    pairs = list(zip(x, posteriors.senones.tolist(), strict=True))
    for arrays in zip(mixtures.weights[:, 0], mixtures.means, mixtures.variances, strict=True):
        model.add_pdf(_kaldi_gmm(*arrays))

    def theirs() -> Any:
        sums = kaldi.AccumAmDiagGmm()
        sums.init(model, int(kaldi.GmmUpdateFlags.kGmmAll))
        add = sums.accumulate_for_gmm
        for frame, senone in pairs:
            add(model, frame, senone, 1.0)
        return sums

    ours = partial(Statistics.accumulate, mixtures, x, posteriors)
    found = ours()
    peer = theirs()
    for row, senone in enumerate(found.codebooks):
        sums = peer.get_acc(senone)
        np.testing.assert_allclose(found.counts[row, 0], sums.occupancy, atol=2e-3)
        np.testing.assert_allclose(found.sums[row], sums.mean_accumulator, atol=5e-3)
        np.testing.assert_allclose(found.squares[row], sums.variance_accumulator, atol=2e-2)
    note = "the peer takes one frame a call, so its time includes Python's calls"
    yield Row(f"statistics of {len(x):,} aligned frames", "Kaldi's AccumAmDiagGmm", *timer(ours, theirs), 3, note)


def _alignment(timer: Timer) -> Iterator[Row]:
    from hmmlearn import _hmmc as hmm

    topology, arcs, scores = chain()
    states = scores.shape[1]
    stay, move, _ = topology.transitions[0, 0].astype(float)
    start = np.eye(states)[0]
    moves = stay * np.eye(states) + move * np.eye(states, k=1)
    logs = scores.astype(float)
    logs[-1] += np.where(np.arange(states) == states - 1, math.log(move), -np.inf)  # it must leave the last state
    shift = logs.max(1, keepdims=True)
    likelihoods = np.exp(logs - shift)

    def in_logs() -> tuple[float, Array]:
        total, forward = hmm.forward_log(start, moves, logs)
        return total, np.exp(forward + hmm.backward_log(start, moves, logs) - total)

    def scaled() -> tuple[float, Array]:
        total, forward, scales = hmm.forward_scaling(start, moves, likelihoods)
        joint = forward * hmm.backward_scaling(start, moves, likelihoods, scales)
        return total + shift.sum(), joint / joint.sum(1, keepdims=True)

    hard, soft = (partial(align_chain, topology, arcs, scores, soft) for soft in (False, True))
    theirs = partial(hmm.viterbi, start, moves, logs)
    size = f"{states} states by {len(scores):,} frames"
    np.testing.assert_allclose(hard()[0], theirs()[0], atol=0.01)
    np.testing.assert_array_equal(hard()[3], theirs()[1])
    yield Row(f"Viterbi, {size}", "hmmlearn", *timer(hard, theirs), 30, "the peer's transitions are dense")

    total, frames, _, senones, weights, _ = soft()
    posteriors = np.zeros(scores.shape)
    posteriors[frames, senones] = weights
    for peer in in_logs, scaled:
        np.testing.assert_allclose(total, peer()[0], atol=0.01)
        np.testing.assert_allclose(posteriors, peer()[1], atol=0.01)
    mine, *peers = timer(soft, in_logs, scaled)
    note = f"dense too; the best of its log and scaling forms: {peers[0] * 1e3:.0f} and {peers[1] * 1e3:.0f} ms"
    yield Row(f"forward-backward, {size}", "hmmlearn", mine, min(peers), 15, note)


def _scalar_peaks(magnitudes: Array, count: int, iterations: int) -> Array:
    """The kernel's EM from the same start, as plain loops for Numba. Means are in bins."""
    frames, bins = magnitudes.shape
    result = np.empty((frames, count))
    share = np.empty(count)
    spacing = bins / count
    for t in range(frames):
        mass = np.maximum(magnitudes[t] / magnitudes[t].max(), 1e-9)
        mass /= mass.sum()
        mean = result[t]
        below = mass.cumsum()
        for k in range(count):
            mean[k] = 0.8 * (k + 0.6) * spacing + 0.2 * np.sum(below < (k + 0.5) / count)
        weight = np.ones(count)
        variance = np.full(count, 0.09 * spacing**2 + 0.25)
        for _ in range(iterations):
            height = np.log(weight / np.sqrt(variance))
            slope = 0.5 / variance
            sums = np.zeros((3, count))
            for x in range(bins):
                best = -1e300
                total = 0.0
                for k in range(count):
                    share[k] = height[k] - slope[k] * (x - mean[k]) ** 2
                    best = max(best, share[k])
                for k in range(count):
                    share[k] = math.exp(max(share[k] - best, -40 * math.log(2)))
                    total += share[k]
                for k in range(count):
                    part = share[k] * (mass[x] / total)
                    sums[0, k] += part
                    sums[1, k] += part * x
                    sums[2, k] += part * x * x
            for k in range(count):
                weight[k] = sums[0, k]
                mean[k] = sums[1, k] / sums[0, k]
                variance[k] = max(sums[2, k] / sums[0, k] - mean[k] ** 2, 0.25)
    return result


def _peaks(timer: Timer) -> Iterator[Row]:
    import numba
    import parselmouth

    magnitudes = spectra()[:320]
    ours = partial(fit_peaks, magnitudes, 1.0, 4, iterations=20)
    theirs = partial(numba.njit(fastmath=True, error_model="numpy")(_scalar_peaks), magnitudes, 4, 20)
    np.testing.assert_allclose(ours(), np.sort(theirs()), atol=0.1)
    work = f"peak EM on {len(magnitudes)} frames: 4 peaks, 129 bins, 20 iterations"
    yield Row(work, "a scalar Numba loop", *timer(ours, theirs), 10, "the peer has fastmath")

    front = FrontEnd()
    samples = 32768 * vowel(Voice(), "AE", 3)
    sound = parselmouth.Sound(samples.astype(float), front.rate)
    frames = np.arange(front.frames(len(samples)))
    find = partial(find_peaks, front, samples, frames)
    praat = partial(sound.to_formant_burg, time_step=0.01, max_number_of_formants=5, maximum_formant=5000)
    tracks = praat()
    formants = np.nanmedian([[tracks.get_value_at_time(n, t) for n in (1, 2, 3)] for t in tracks.ts()], 0)
    for found in formants, np.median(find()[voicing(front, samples), :3], 0):
        np.testing.assert_allclose(found, FORMANTS["AE"], rtol=0.05)
    note = "another method; both are within 5% of the true formants"
    yield Row("formants from 3 s of a synthetic vowel", "Praat's Burg tracker", *timer(find, praat), None, note)


def rows(*, clock: Callable[[], float] = time.perf_counter) -> list[Row]:
    timer = partial(medians, clock=clock)
    with threadpool_limits(1):
        return [row for part in (_mfcc, _scoring, _accumulation, _alignment, _peaks) for row in part(timer)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cpu-time", action="store_true", help="count processor time, for a busy machine")
    clock = time.process_time if parser.parse_args().cpu_time else time.perf_counter
    print(table(rows(clock=clock), instruction_set()))
