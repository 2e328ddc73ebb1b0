"""The `bench` command: what it times, which is each public kernel and whole jobs, and how it times them."""

import json
import statistics
import time
import timeit
import warnings
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from itertools import cycle
from typing import Any

import click
import numpy as np
from threadpoolctl import threadpool_limits

import fastadapt as fa
from fastadapt import kernels
from fastadapt._ext.gaussians import instruction_set
from fastadapt.audio.synthesis import Voice, vowel
from fastadapt.cli import peers
from fastadapt.cli.peers import RATE, Work, Workload, speech
from fastadapt.evaluation.tasks import synthetic_task
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import Model
from fastadapt.model.topology import Topology
from fastadapt.support.arrays import Array
from fastadapt.support.errors import FastAdaptWarning, warn
from fastadapt.text.lexicon import Lexicon

FRAMES = 1000
SECONDS = FRAMES / 100
PHONES = 40
DENSITIES = 16
CHAIN_STATES = 90
CHUNK_SAMPLES = RATE // 50  # A stream is fed 20 ms at a time, as from a microphone.
_TIMING_SECONDS = 0.2  # Each side of a row is timed for this long, or for one run if that is longer.


@cache
def gaussians() -> tuple[Model, Array, Array]:
    """A continuous model whose mixtures overlap, features (FRAMES, D) drawn from it, and their senones."""
    random = np.random.default_rng(0)
    front = FrontEnd()
    topology = Topology.monophones([f"P{n}" for n in range(PHONES)], [3] * PHONES, 0)
    count = topology.senones
    shape = count, DENSITIES, front.dims
    means = random.normal(size=(count, 1, front.dims)) + random.normal(0, 0.4, shape)
    weights = random.dirichlet(np.full(DENSITIES, 5), (count, 1))
    mixtures = Mixtures(means, random.uniform(0.7, 1.4, shape), weights, np.arange(count), (front.dims,))
    lexicon = Lexicon.from_entries([("word", ["P1"], 1)]).for_phones(topology.phones, name="")
    senones = random.integers(count, size=FRAMES).repeat(3)[:FRAMES]
    features = random.normal(means[senones, random.integers(DENSITIES, size=FRAMES)]).astype(np.float32)
    return Model(front, topology, mixtures, lexicon), features, senones


def chain_scores() -> Array:
    """Log-likelihoods (FRAMES, CHAIN_STATES) that favour one path from the first state to the last."""
    scores = np.random.default_rng(0).normal(-60, 3, (FRAMES, CHAIN_STATES)).astype(np.float32)
    scores[np.arange(FRAMES), np.arange(FRAMES) * CHAIN_STATES // FRAMES] += 3
    return scores


def _samples() -> Array:
    return speech(5)[0][: round(SECONDS * RATE)]


def mfcc() -> Workload:
    run = partial(kernels.mfcc, _samples(), FrontEnd.kaldi(RATE))
    return Workload("13 cepstra", SECONDS, run, {"kaldi-native-fbank": lambda: peers.kaldi_mfcc(_samples(), run())})


def pitch() -> Workload:
    run = partial(kernels.pitch, _samples(), RATE)
    return Workload("Kaldi's tracker", SECONDS, run, {"Praat": lambda: peers.praat_pitch(_samples(), *run())})


def peaks() -> Workload:
    samples = vowel(Voice(), "AE", 3, rate=RATE)
    run = partial(kernels.peaks, samples, RATE)
    return Workload("4 peaks of a vowel, by EM", 3, run, {"Praat": lambda: peers.praat_formants(samples, run())})


def warp_matrix() -> Workload:
    random = np.random.default_rng(0)  # Each run needs a new warp, because the matrices are cached.
    return Workload("39 dimensions", None, lambda: kernels.warp_matrix(RATE, random.uniform(0.8, 1.3)))


def score() -> Workload:
    model, features, _ = gaussians()
    run = partial(kernels.score, features, model)
    others = {"Kaldi": lambda: peers.kaldi_score(model.mixtures, features, run())}
    return Workload(f"{3 * PHONES * DENSITIES:,} Gaussians", SECONDS, run, others)


def viterbi() -> Workload:
    run = partial(kernels.viterbi, scores := chain_scores())
    others = {"hmmlearn": lambda: peers.hmmlearn_viterbi(scores, run()[0])}
    return Workload(f"{CHAIN_STATES} states", SECONDS, run, others)


def forward_backward() -> Workload:
    run = partial(kernels.forward_backward, scores := chain_scores())
    others = {"hmmlearn": lambda: peers.hmmlearn_posteriors(scores, run()[0])}
    return Workload(f"{CHAIN_STATES} states", SECONDS, run, others)


def accumulate() -> Workload:
    model, features, senones = gaussians()
    run = partial(kernels.accumulate, features, model, senones)
    others = {"Kaldi": lambda: peers.kaldi_accumulate(model.mixtures, features, senones, run())}
    return Workload(f"{DENSITIES} Gaussians a frame", SECONDS, run, others)


def bias_and_scale() -> Workload:
    model, features, senones = gaussians()
    stats = kernels.accumulate(features, model, senones)
    run = partial(kernels.bias_and_scale, model, stats, kernels.warp_matrix(model.front_end, 1.1))
    return Workload(f"{3 * PHONES * DENSITIES:,} Gaussians", None, run)


KERNELS = {
    make.__name__: make
    for make in (mfcc, pitch, peaks, warp_matrix, score, viterbi, forward_backward, accumulate, bias_and_scale)
}


@cache
def small_model() -> Model:
    task = synthetic_task()
    return fa.train(task.training, task.lexicon, gaussians=4, jobs=1)


@cache
def en_us() -> Model:
    return fa.load_model("en-us")


def adapt(model: Callable[[], Model]) -> Workload:
    samples, text = speech(1)
    run = partial(fa.adapt, model(), (samples, RATE), text)
    return Workload("one sentence with its text", len(samples) / RATE, run)


def decode(model: Callable[[], Model]) -> Workload:
    recognizer = fa.Recognizer(model())
    # A search keeps the network that it has built, so the same speech again would flatter it.
    length = min(len(speech(2, seed)[0]) for seed in range(8))
    clips = [speech(2, seed)[0][:length] for seed in range(8)]
    turns = cycle(clips)
    others = {"PocketSphinx": partial(peers.pocketsphinx_decode, clips)} if model is en_us else {}
    words = "general language model" if model is en_us else f"{len(model().lexicon)} words"
    return Workload(words, length / RATE, lambda: recognizer.decode((next(turns), RATE)), others)


def align(model: Callable[[], Model]) -> Workload:
    samples, text = speech(5)
    return Workload("adapting as it goes", len(samples) / RATE, partial(fa.align, model(), (samples, RATE), text))


def stream(model: Callable[[], Model]) -> Workload:
    recognizer = fa.Recognizer(model())
    samples, _ = speech(3)
    chunks = np.split(samples, range(CHUNK_SAMPLES, len(samples), CHUNK_SAMPLES))

    def run() -> list[fa.Result]:
        live = recognizer.stream(adapt=True)
        return [result for chunk in chunks for result in live.feed(chunk)] + live.flush()

    return Workload("learning, in 20 ms chunks", len(samples) / RATE, run)


def jobs() -> dict[str, Callable[[], Workload]]:
    """The whole jobs that can run on this machine, by name."""
    models = {"": small_model, **({" en-us": en_us} if find_spec("pocketsphinx") else {})}
    return {
        f"{job.__name__}{suffix}": partial(job, model)
        for suffix, model in models.items()
        for job in (adapt, decode, align, stream)
    }


def _cpu_seconds(work: Work) -> float:
    """The median of several runs, after one that warms up."""
    timer = timeit.Timer(work, timer=time.process_time)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FastAdaptWarning)  # en-us finds the synthetic voice strange
        work()
        runs = 1
        while (first := timer.timeit(runs)) < _TIMING_SECONDS / 10:  # Some clocks tick only every 16 ms.
            runs *= 4
        return statistics.median([first, *timer.repeat(int(_TIMING_SECONDS / first), runs)]) / runs


def measured(workload: Workload) -> dict[str, Any]:
    """The times of a workload and of its installed peers, as a row of `fastadapt bench --json`."""
    seconds = _cpu_seconds(workload.run)
    peers = []
    for name, prepare in workload.peers.items():
        try:
            theirs = _cpu_seconds(prepare())
        except ImportError:
            continue
        except (AssertionError, AttributeError, TypeError, RuntimeError):
            warn(f"{name} is left out: this version of it failed, or gave another answer")
            continue
        peers.append({"name": name, "cpu_seconds": theirs, "ratio": theirs / seconds})
    speed = workload.audio_seconds and workload.audio_seconds / seconds
    return {
        "what": workload.what,
        "audio_seconds": workload.audio_seconds,
        "cpu_seconds": seconds,
        "times_real_time": speed,
        "keeps_up": None if speed is None else speed > 1,
        "peers": peers,
    }


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print a list with an object for each row.")
def bench(as_json: bool) -> None:
    """Time the kernels and whole jobs on this machine, beside any peers that are installed."""
    if not as_json:
        print(f"Synthetic speech, one thread, CPU time, {instruction_set()} kernels.\n")
        print(f"{'':45}{'ms':>9}{'x real time':>13}   peers")
    rows = []
    with threadpool_limits(1):
        for kind, workloads in ("kernel", KERNELS), ("job", jobs()):
            for name, make in workloads.items():
                rows.append({"name": name, "kind": kind, **measured(make())})
                if not as_json:
                    print(_line(rows[-1]), flush=True)
    print(json.dumps(rows, indent=1) if as_json else f"\n{verdict(rows)}")


def _line(row: dict[str, Any]) -> str:
    speed = "" if row["times_real_time"] is None else f"{row['times_real_time']:,.{int(row['times_real_time'] < 10)}f}"
    peers = ", ".join(f"{peer['name']} takes {peer['ratio']:.1f} times as long" for peer in row["peers"])
    return f"{row['name']:17}{row['what']:28}{1000 * row['cpu_seconds']:9.2f}{speed:>13}   {peers}".rstrip()


def verdict(rows: list[dict[str, Any]]) -> str:
    """Whether the machine keeps up, going by its slowest job."""
    slowest = min((row for row in rows if row["kind"] == "job"), key=lambda row: row["times_real_time"])
    answer = "keeps up" if slowest["keeps_up"] else "does not keep up"
    share = 1 / slowest["times_real_time"]
    return f"This machine {answer} in real time: its slowest job, {slowest['name']}, needs {share:.1%} of one core."
