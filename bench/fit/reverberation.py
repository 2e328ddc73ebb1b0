"""Fit the weights that judge and remove reverberation, from speech with and without a simulated room.

The speech is that of training speakers and of the tuning half of the coffee orders. Which frames are speech is
model-labelled, without the VAD. `python -m bench.fit reverberation` runs the fit, after checking for what it needs.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

import fastadapt as fa
from bench.fit.vad_sounds import read_sentences, speech_mean, tuning_orders, within_words, word_times
from bench.household import RATE
from fastadapt.audio.reading import load_audio
from fastadapt.evaluation.noise import GENERATED, Noise, over_telephone, reverberated, room_response
from fastadapt.frontend.features import cepstra
from fastadapt.frontend.reverberation import AFTER, BEFORE, INPUTS, TERMS, UNITS, WEIGHTS, inputs, outlines
from fastadapt.frontend.settings import FrontEnd

SEED = 0
TAKES_PER_RECORDING = 3
KEPT_PAUSE_SECONDS = 0.6  # Pause that lies further than this from a word is cut, as it is before recognition.
DRY_CLARITY_DB = 25  # This clarity stands for no room at all.
STEPS = 22000
BATCH_FRAMES = 512


def true_clarity(response: np.ndarray) -> float:
    """C50 in dB of an impulse response that begins with the direct sound."""
    early, late = np.split(response**2, [RATE // 20])
    return float(10 * np.log10(early.sum() / late.sum()))


def _room(random: Generator) -> np.ndarray:
    """An impulse response at a random distance, with a few strong early echoes and a treble that dies sooner."""
    rt60 = np.exp(random.uniform(np.log(0.2), np.log(1.1)))
    bass, treble = (
        room_response(rt60 * share, RATE, random.integers(1 << 30)) for share in (1, random.uniform(0.6, 1))
    )
    crossover = 1 / (1 + np.fft.rfftfreq(RATE * 2, 1 / RATE) ** 2 / 2000**2)
    spectrum = np.fft.rfft(bass, RATE * 2) * crossover + np.fft.rfft(treble, RATE * 2) * (1 - crossover)
    response = np.fft.irfft(spectrum)[: len(bass)]
    response[random.integers(20, 400, 4)] += random.uniform(-0.5, 0.5, 4)
    response[1:] *= 10 ** (random.uniform(-9, 6) / 20)
    return response


def _trimmed_speech(every: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Samples without their long pauses, and whether each sample lies in a word."""
    for recording in [*read_sentences(ocean_stride=2), *tuning_orders()][::every]:
        if (words := word_times(recording)) is not None:
            samples = load_audio(recording.path, RATE)
            seconds = np.arange(len(samples)) / RATE
            kept = within_words(words + np.array([-KEPT_PAUSE_SECONDS, KEPT_PAUSE_SECONDS]), seconds)
            yield samples[kept], within_words(words, seconds[kept])


def takes(random: Generator, every: int) -> Iterator[np.ndarray]:
    """(T, 2 * TERMS + 2): the outlines with a room and without, the clarity, and whether the frame is speech.

    Any noise and telephone line are in both, as other parts of the room deal with those.
    """
    fronts = [fa.load_model("en-us").front_end] * 2 + [FrontEnd()]
    noises = [Noise(kind, -50, RATE).added(np.resize([1.0, -1.0], 30 * RATE), "") for kind in GENERATED]
    for dry, in_word in _trimmed_speech(every):
        for _ in range(TAKES_PER_RECORDING):
            front = replace(fronts[random.integers(3)], frame_rate=int(random.choice([100, 100, 80, 65])))
            response = _room(random) if random.random() < 0.8 else None
            pair = [dry if response is None else reverberated(dry, response), dry]
            if random.random() < 0.35:
                noise = np.resize(np.roll(noises[random.integers(3)], random.integers(30 * RATE)), len(dry))
                noise *= dry.std() / noise.std() * 10 ** (-random.uniform(3, 30) / 20)
                pair = [samples + noise for samples in pair]
            if random.random() < 0.08:
                pair = [over_telephone(samples, RATE) for samples in pair]
            both = [cepstra(front, samples) for samples in pair]
            speech = in_word.take(np.arange(len(both[0])) * front.hop + front.window // 2, mode="clip")
            both = [outlines(front, one - speech_mean(front, one, speech)) for one in both]
            clarity = DRY_CLARITY_DB if response is None else min(true_clarity(response), DRY_CLARITY_DB)
            rows = np.column_stack([*both, np.full(len(speech), clarity), speech]).astype(np.float32)
            rows = np.pad(rows, ((BEFORE, AFTER), (0, 0)), "edge")
            rows[:BEFORE, -1] = rows[-AFTER:, -1] = -1
            yield rows


def fitted(*, steps: int = STEPS, every: int = 1) -> np.ndarray:
    """The network as the package stores it, from one in `every` of the recordings."""
    with threadpool_limits(1):
        random = np.random.default_rng(SEED)
        return _trained(random, np.concatenate(list(takes(random, every))), steps)


def _trained(random: Generator, examples: np.ndarray, steps: int) -> np.ndarray:
    import torch

    torch.manual_seed(SEED)
    torch.set_num_threads(1)
    torch.use_deterministic_algorithms(True)
    wet, dry, clarity, speech = np.split(examples, [TERMS, 2 * TERMS, 2 * TERMS + 1], axis=1)
    wet = np.ascontiguousarray(wet)
    usable = np.flatnonzero(speech >= 0)
    spread = dry[speech[:, 0] > 0].std(axis=0)
    scale, centre = np.append(spread, 8), np.append(0 * spread, 12)
    targets = ((np.hstack([dry - wet, clarity]) - centre) / scale).astype(np.float32)
    importance = np.array([3, 1.5, *[1] * (TERMS - 2), 0.7], np.float32)
    units = np.tile(spread, INPUTS // TERMS)

    sizes = (INPUTS, UNITS), (UNITS, UNITS), (UNITS, TERMS + 1)
    first, second, last = layers = [torch.nn.Linear(*size) for size in sizes]
    network = torch.nn.Sequential(first, torch.nn.ReLU(), second, torch.nn.ReLU(), last)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 4e-3, total_steps=steps, pct_start=0.1)
    losses = []
    for step in range(steps):
        frames = random.choice(usable, BATCH_FRAMES)
        # A stream has not yet heard the frames after its latest ones.
        heard = random.integers(6 * AFTER, size=(BATCH_FRAMES, 1))
        given = inputs(wet.take(frames[:, None] + np.minimum(np.arange(-BEFORE, AFTER + 1), heard), axis=0)) / units
        errors = network(torch.from_numpy(given)) - torch.from_numpy(targets[frames])
        loss = (errors**2 * torch.from_numpy((0.4 + 0.6 * speech[frames]) * importance)).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if step % 2000 == 1999:
            print(f"step {step + 1}: loss {np.mean(losses[-2000:]):.4f}", flush=True)
    rows = [torch.vstack([layer.weight.T, layer.bias]).detach().numpy() for layer in layers]
    rows[0][:-1] /= units[:, None]
    rows[2] *= scale
    rows[2][-1] += centre
    return np.concatenate([row.ravel() for row in rows]).astype(np.float16)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    np.save(WEIGHTS, fitted())
