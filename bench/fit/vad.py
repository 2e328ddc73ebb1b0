"""Fit the voice activity detector's weights, or measure it on sounds that it did not learn from.

`python -m bench.fit vad` runs the fit, after checking for what it needs.
"""

import argparse
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import soxr
from numpy.random import Generator
from threadpoolctl import threadpool_limits

import fastadapt as fa
from bench import household
from bench.fit import vad_sounds as sounds
from bench.fit.vad_sounds import RATE
from bench.tasks import CORPORA, markdown
from fastadapt.audio.reading import load_audio
from fastadapt.frontend.spectrum import POWER_FLOOR, framing
from fastadapt.frontend.utterance import Utterance
from fastadapt.frontend.vad import BANDS, UNITS, WEIGHTS, log_bands, widened

SEED = 0
CLIP_FRAMES = 250
BATCH_CLIPS = 96
FORWARD_STEPS = 2600
SOUND_SECONDS = 6  # Each synthetic noise or tune is this long.
MUSIC = Path("/usr/share/asterisk/moh")


def _power(samples: np.ndarray) -> np.ndarray:
    """(T, BANDS), scaled so that the loud frames have a power of 1."""
    power = np.maximum(np.exp(log_bands(samples * 32768, RATE)) - POWER_FLOOR, 0)
    return power / max(np.percentile(power.sum(axis=1), 97), 1e-9)


def _labelled(random: Generator, spoken: Iterable[sounds.Spoken], takes: int) -> np.ndarray:
    """(T, BANDS + 1) end to end: the power of each take, at a random speed and in a random room, then its label."""
    front = framing(RATE)
    rows = []
    for samples, words in spoken:
        for take in range(takes):
            speed = random.uniform(0.82, 1.22) if take else 1
            dry = soxr.resample(samples, RATE * speed, RATE)
            level = _power(dry).sum(axis=1)
            time = (np.arange(len(level)) * front.hop + front.window / 2) / RATE * speed
            inside = sounds.within_words(words, time)
            # The aligner stretches a word over a pause now and then, so a label also needs some sound.
            audible = widened(level > max(1e-3, min(3 * np.percentile(level, 5), 0.02)), 1)
            label = ~widened(~widened(inside & audible, 2), 2)
            dry = sounds.whispered(random, dry) if take and random.random() < 0.1 else dry
            wet = sounds.reverberant(random, dry) if take and random.random() < 0.5 else dry
            rows.append(np.column_stack([_power(wet), label]).astype(np.float32))
    return np.concatenate(rows)


def _pools(random: Generator, every: int) -> dict[str, np.ndarray]:
    """The power (T, BANDS) of each kind of sound, end to end. Speech has its label in one more column."""
    others = {
        "steady": (sounds.steady(random, SOUND_SECONDS) for _ in range(700 // every)),
        "clatter": (sounds.clatter(random, SOUND_SECONDS) for _ in range(350 // every)),
        "music": sounds.music(random, 700 // every, SOUND_SECONDS),
    }
    pools = {
        name: np.concatenate(
            [_power(sounds.reverberant(random, one) if n % 3 == 0 else one) for n, one in enumerate(made)]
        )
        for name, made in others.items()
    }
    real = _labelled(random, sounds.real_speech(every), takes=3)
    synthetic = _labelled(random, sounds.synthetic_speech(random, every), takes=2)
    return pools | {"speech": np.concatenate([real, synthetic])}


def _batch(random: Generator, pools: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Log bands (BATCH_CLIPS, CLIP_FRAMES, BANDS) of random mixtures through random microphones, and their labels."""
    time = np.arange(CLIP_FRAMES)

    def drawn(name: str, share: float) -> np.ndarray:
        clips = pools[name][random.integers(len(pools[name]) - CLIP_FRAMES, size=(BATCH_CLIPS, 1)) + time]
        start, end = random.integers(-2 * CLIP_FRAMES, CLIP_FRAMES, (2, BATCH_CLIPS, 1))
        return (
            clips
            * ((start <= time) & (time < CLIP_FRAMES - end) & (random.random((BATCH_CLIPS, 1)) < share))[..., None]
        )

    def decibels(low: float, high: float) -> np.ndarray:
        return (10 ** (random.uniform(low, high, (BATCH_CLIPS, 1, 1)) / 10)).astype(np.float32)

    def colour(spread: float) -> np.ndarray:
        basis = np.cos(np.outer(np.arange(1, 6), np.linspace(0, np.pi, BANDS))) / np.arange(1, 6)[:, None]
        return np.exp(random.normal(0, spread, (BATCH_CLIPS, 1, 5)) @ basis).astype(np.float32)

    speech = drawn("speech", 0.8)
    power = speech[..., :-1] * decibels(-3, 3)
    power += drawn("steady", 0.7) * decibels(-60, -3) * colour(0.7)
    power += drawn("clatter", 0.4) * decibels(-30, 3) * colour(0.7)
    power += drawn("music", 0.45) * decibels(-30, 0) * colour(0.7)
    bass = np.arange(BANDS) < random.integers(-12, 5, (BATCH_CLIPS, 1, 1))  # A telephone cuts these bands.
    power *= colour(0.6) * np.where(bass, np.float32(0.02), np.float32(1))
    power *= decibels(22, 80) / np.maximum(power.sum(axis=2).max(axis=1), 1e-3)[:, None, None]
    return np.log(power + POWER_FLOOR), speech[..., -1]


def fitted(*, forward_steps: int = FORWARD_STEPS, every: int = 1) -> np.ndarray:
    """The forward and the backward network as the package stores them, from one in `every` of the sounds."""
    with threadpool_limits(1):
        random = np.random.default_rng(SEED)
        return _trained(random, _pools(random, every), forward_steps)


def _trained(random: Generator, pools: dict[str, np.ndarray], forward_steps: int) -> np.ndarray:
    import torch

    torch.manual_seed(SEED)
    torch.set_num_threads(1)
    torch.use_deterministic_algorithms(True)
    # From a frame and the one before it to its shape, its level and its change, which are easier to learn from.
    same, mean = np.eye(BANDS), np.full((BANDS, BANDS), 1 / BANDS)
    inputs = torch.tensor(np.block([[(same - 0.8 * mean) / 2.5, same], [0 * same, -same]]), dtype=torch.float32)
    layers = torch.nn.Linear(2 * BANDS, UNITS), torch.nn.GRU(UNITS, UNITS, batch_first=True), torch.nn.Linear(UNITS, 1)
    first, gru, output = layers
    parameters = [parameter for layer in layers for parameter in layer.parameters()]
    rows = []
    # The backward network starts from the forward one, which has learned what speech sounds like.
    for direction, steps in ((1, forward_steps), (-1, forward_steps // 2)):
        optimiser = torch.optim.AdamW(parameters, weight_decay=0.02)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 8e-3, total_steps=steps, pct_start=0.1)
        state = torch.zeros(1, BATCH_CLIPS, UNITS)
        losses = []
        for step in range(steps):
            bands, labels = (torch.tensor(part[:, ::direction].copy()) for part in _batch(random, pools))
            pairs = torch.cat([bands, torch.cat([bands[:, :1], bands[:, :-1]], 1)], 2)
            # Half of the clips go on from another's state, as a stream does for hours.
            states, state = gru(first(pairs @ inputs).relu(), state.detach() * (torch.rand(1, BATCH_CLIPS, 1) < 0.5))
            loss = torch.nn.functional.binary_cross_entropy_with_logits(output(states)[..., 0], labels)
            optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(parameters, 0.5)
            optimiser.step()
            schedule.step()
            losses.append(loss.item())
            if step % 200 == 199:
                print(f"direction {direction}, step {step + 1}: loss {np.mean(losses[-200:]):.3f}", flush=True)
        weights = [inputs @ first.weight.T, first.bias, gru.weight_ih_l0.T, gru.bias_ih_l0]
        weights += [gru.weight_hh_l0.T, gru.bias_hh_l0, output.weight, output.bias]
        rows.append(torch.cat([part.detach().flatten() for part in weights]).numpy())
    return np.array(rows, np.float16)


def fit() -> None:
    np.save(WEIGHTS, fitted())


def _clips(paths: Iterable[Path]) -> list[np.ndarray]:
    whole = np.concatenate([load_audio(path, RATE) for path in paths])
    return list(whole[: len(whole) // (5 * RATE) * 5 * RATE].reshape(-1, 5 * RATE))


def measure() -> None:
    if not (tunes := sorted(MUSIC.glob("*.wav"))):
        raise SystemExit(f"{MUSIC} has no music to measure on; install Debian's asterisk-moh-opsound-wav")
    random = np.random.default_rng(SEED)
    timit = [load_audio(path, RATE) for path in sorted(CORPORA.glob("timit-sample/*/*.flac"))]
    kinds = {
        "TIMIT": timit,
        "TIMIT, whispered by a vocoder": [sounds.whispered(random, samples) for samples in timit],
        "TIMIT, in simulated rooms": [sounds.reverberant(random, samples) for samples in timit],
        "Griko": [load_audio(path, RATE) for path in sorted(CORPORA.glob("griko/*/*.ogg"))],
        "trimmed digits, a new speaker": [
            load_audio(path, RATE) for path in sorted(CORPORA.glob("digits/test/o2/*.flac"))
        ],
        "wake words at 6 dB": [load_audio(take.audio(6), RATE) for take in household.wake_takes()[1::2]],
        "the kitchen, 5 s each": _clips([household.COFFEE / "kitchen.flac"]),
        "recorded music, 5 s each": _clips(tunes),
    }
    rows = []
    for name, recordings in kinds.items():
        found = [Utterance(samples, RATE).activity for samples in recordings]
        frames = np.concatenate([one.log_odds for one in found])
        rows.append([name, len(found), 100 * np.mean([one.has_speech for one in found]), 100 * np.mean(frames > 0)])
    print(markdown(["sound", "recordings", "said to hold speech, %", "frames called speech, %"], rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("fit", "measure"), default="measure")
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    {"fit": fit, "measure": measure}[parser.parse_args().part]()
