"""What `fastadapt bench` times: each public kernel, and whole jobs."""

from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from itertools import count

import numpy as np

import fastadapt as fa
from fastadapt import kernels
from fastadapt.audio.synthesis import Voice, vowel
from fastadapt.cli import peers
from fastadapt.cli.peers import RATE, Workload, speech
from fastadapt.evaluation.tasks import synthetic_task
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import Model
from fastadapt.model.topology import Topology
from fastadapt.support.arrays import Array
from fastadapt.text.lexicon import Lexicon

FRAMES = 1000
SECONDS = FRAMES / 100
PHONES = 40
DENSITIES = 16
CHAIN = 90  # states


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
    """Log-likelihoods (FRAMES, CHAIN) that favour one path from the first state to the last."""
    scores = np.random.default_rng(0).normal(-60, 3, (FRAMES, CHAIN)).astype(np.float32)
    scores[np.arange(FRAMES), np.arange(FRAMES) * CHAIN // FRAMES] += 3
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
    random = np.random.default_rng(0)  # a warp that has been seen is remembered
    return Workload("39 dimensions", None, lambda: kernels.warp_matrix(RATE, random.uniform(0.8, 1.3)))


def score() -> Workload:
    model, features, _ = gaussians()
    run = partial(kernels.score, features, model)
    others = {"Kaldi": lambda: peers.kaldi_score(model.mixtures, features, run())}
    return Workload(f"{3 * PHONES * DENSITIES:,} Gaussians", SECONDS, run, others)


def viterbi() -> Workload:
    run = partial(kernels.viterbi, scores := chain_scores())
    return Workload(f"{CHAIN} states", SECONDS, run, {"hmmlearn": lambda: peers.hmmlearn_viterbi(scores, run()[0])})


def forward_backward() -> Workload:
    run = partial(kernels.forward_backward, scores := chain_scores())
    return Workload(f"{CHAIN} states", SECONDS, run, {"hmmlearn": lambda: peers.hmmlearn_posteriors(scores, run()[0])})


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


CHUNK = RATE // 50  # 20 ms, as from a microphone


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
    turn = count()
    others = {"PocketSphinx": partial(peers.pocketsphinx_decode, clips)} if model is en_us else {}
    words = "general language model" if model is en_us else f"{len(model().lexicon)} words"
    return Workload(words, length / RATE, lambda: recognizer.decode((clips[next(turn) % len(clips)], RATE)), others)


def align(model: Callable[[], Model]) -> Workload:
    samples, text = speech(5)
    return Workload("adapting as it goes", len(samples) / RATE, partial(fa.align, model(), (samples, RATE), text))


def stream(model: Callable[[], Model]) -> Workload:
    recognizer = fa.Recognizer(model())
    samples, _ = speech(3)

    def run() -> list[fa.Result]:
        live = recognizer.stream(adapt=True)
        results = [result for at in range(0, len(samples), CHUNK) for result in live.feed(samples[at : at + CHUNK])]
        return results + live.flush()

    return Workload("learning, in 20 ms chunks", len(samples) / RATE, run)


def jobs() -> dict[str, Callable[[], Workload]]:
    """Those that can run here, by name."""
    models = {"": small_model, **({" en-us": en_us} if find_spec("pocketsphinx") else {})}
    return {
        f"{job.__name__}{suffix}": partial(job, model)
        for suffix, model in models.items()
        for job in (adapt, decode, align, stream)
    }
