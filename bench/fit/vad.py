"""Fit the voice activity detector's weights, and measure it on sounds that it did not learn from.

Fitting needs PyTorch, pyfluidsynth, and Debian's fluid-soundfont-gm, libfluidsynth3, espeak-ng and flite.
Measuring on music needs Debian's asterisk-moh-opsound-wav.
"""

import argparse
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import soxr

import fastadapt as fa
from bench import household
from bench.fit import vad_sounds as sounds
from bench.fit.vad_sounds import RATE, random
from bench.tasks import CORPORA, WORK, markdown
from fastadapt.audio.reading import load_audio
from fastadapt.frontend.vad import BANDS, FLOOR, UNITS, WEIGHTS, Activity, log_bands, widened

FRAMES = 250  # of a training clip
CLIPS = 96  # in a step
STEPS = 2600
MUSIC = Path("/usr/share/asterisk/moh")


def _power(samples: np.ndarray) -> np.ndarray:
    """(T, BANDS), scaled so that the loud frames have a power of 1."""
    power = np.maximum(np.exp(log_bands(samples * 32768, RATE)) - FLOOR, 0)
    return power / max(np.percentile(power.sum(axis=1), 97), 1e-9)


def _labelled(spoken: Iterable[sounds.Spoken], takes: int) -> np.ndarray:
    """(T, BANDS + 1) end to end: the power of each take, at a random speed and in a random room, then its label."""
    rows = []
    for samples, words in spoken:
        for take in range(takes):
            speed = random.uniform(0.82, 1.22) if take else 1
            dry = soxr.resample(samples, RATE * speed, RATE)
            level = _power(dry).sum(axis=1)
            time = (np.arange(len(level)) * 0.02 + 0.016) * speed
            inside = np.any([(start <= time) & (time < end) for start, end in words], axis=0)
            # The aligner stretches a word over a pause now and then, so a label also needs some sound.
            audible = widened(level > max(1e-3, min(3 * np.percentile(level, 5), 0.02)), 2)
            label = ~widened(~widened(inside & audible, 2), 2)
            dry = sounds.whispered(dry) if take and random.random() < 0.1 else dry
            wet = sounds.reverberant(dry) if take and random.random() < 0.5 else dry
            rows.append(np.column_stack([_power(wet), label]).astype(np.float32))
    return np.concatenate(rows)


def _pools() -> dict[str, np.ndarray]:
    if not (path := WORK / "vad.npz").exists():
        others = {
            "steady": (sounds.steady(6) for _ in range(700)),
            "clatter": (sounds.clatter(6) for _ in range(350)),
            "music": sounds.music(700, 6),
        }
        pools = {
            name: np.concatenate([_power(sounds.reverberant(one) if n % 3 == 0 else one) for n, one in enumerate(made)])
            for name, made in others.items()
        }
        speech = [_labelled(sounds.real_speech(), 3), _labelled(sounds.synthetic_speech(), 2)]
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, speech=np.concatenate(speech), **pools)
    return dict(np.load(path))


def _batch(pools: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Log bands (CLIPS, FRAMES, BANDS) of random mixtures through random microphones, and their labels."""
    time = np.arange(FRAMES)

    def drawn(name: str, share: float) -> np.ndarray:
        clips = pools[name][random.integers(len(pools[name]) - FRAMES, size=(CLIPS, 1)) + time]
        start, end = random.integers(-2 * FRAMES, FRAMES, (2, CLIPS, 1))
        return clips * ((start <= time) & (time < FRAMES - end) & (random.random((CLIPS, 1)) < share))[..., None]

    def decibels(low: float, high: float) -> np.ndarray:
        return (10 ** (random.uniform(low, high, (CLIPS, 1, 1)) / 10)).astype(np.float32)

    def colour(spread: float) -> np.ndarray:
        basis = np.cos(np.outer(np.arange(1, 6), np.linspace(0, np.pi, BANDS))) / np.arange(1, 6)[:, None]
        return np.exp(random.normal(0, spread, (CLIPS, 1, 5)) @ basis).astype(np.float32)

    speech = drawn("speech", 0.8)
    power = speech[..., :-1] * decibels(-3, 3)
    power += drawn("steady", 0.7) * decibels(-60, -3) * colour(0.7)
    power += drawn("clatter", 0.4) * decibels(-30, 3) * colour(0.7)
    power += drawn("music", 0.35) * decibels(-30, 0) * colour(0.7)
    bass = np.arange(BANDS) < random.integers(-12, 5, (CLIPS, 1, 1))  # as a telephone cuts it
    power *= colour(0.6) * np.where(bass, np.float32(0.02), np.float32(1))
    power *= decibels(22, 80) / np.maximum(power.sum(axis=2).max(axis=1), 1e-3)[:, None, None]
    return np.log(power + FLOOR), speech[..., -1]


def fit() -> None:
    import torch

    torch.manual_seed(0)
    torch.set_num_threads(1)
    pools = _pools()
    # From a frame and the one before it to its shape, its level and its change, which are easier to learn from.
    same, mean = np.eye(BANDS), np.full((BANDS, BANDS), 1 / BANDS)
    inputs = torch.tensor(np.block([[(same - 0.8 * mean) / 2.5, same], [0 * same, -same]]), dtype=torch.float32)
    layers = torch.nn.Linear(2 * BANDS, UNITS), torch.nn.GRU(UNITS, UNITS, batch_first=True), torch.nn.Linear(UNITS, 1)
    first, gru, output = layers
    parameters = [parameter for layer in layers for parameter in layer.parameters()]
    rows = []
    # The backward network starts from the forward one, which has learned what speech sounds like.
    for direction, steps in ((1, STEPS), (-1, STEPS // 2)):
        optimiser = torch.optim.AdamW(parameters, weight_decay=0.02)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 8e-3, total_steps=steps, pct_start=0.1)
        state = torch.zeros(1, CLIPS, UNITS)
        losses = []
        for step in range(steps):
            bands, labels = (torch.tensor(part[:, ::direction].copy()) for part in _batch(pools))
            pairs = torch.cat([bands, torch.cat([bands[:, :1], bands[:, :-1]], 1)], 2)
            # Half of the clips go on from another's state, as a stream does for hours.
            states, state = gru(first(pairs @ inputs).relu(), state.detach() * (torch.rand(1, CLIPS, 1) < 0.5))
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
    np.save(WEIGHTS, np.array(rows, np.float16))


def _clips(paths: Iterable[Path]) -> list[np.ndarray]:
    whole = np.concatenate([load_audio(path, RATE) for path in paths])
    return list(whole[: len(whole) // (5 * RATE) * 5 * RATE].reshape(-1, 5 * RATE))


def measure() -> None:
    timit = [load_audio(path, RATE) for path in sorted(CORPORA.glob("timit-sample/*/*.flac"))]
    kinds = {
        "TIMIT": timit,
        "TIMIT, whispered by a vocoder": [sounds.whispered(samples) for samples in timit],
        "TIMIT, in simulated rooms": [sounds.reverberant(samples) for samples in timit],
        "Griko": [load_audio(path, RATE) for path in sorted(CORPORA.glob("griko/*/*.ogg"))],
        "trimmed digits, a new speaker": [load_audio(path, RATE) for path in CORPORA.glob("digits/test/o2/*.flac")],
        "wake words at 6 dB": [load_audio(take.audio(6), RATE) for take in household.wake_takes()[1::2]],
        "the kitchen, 5 s each": _clips([household.COFFEE / "kitchen.flac"]),
        "recorded music, 5 s each": _clips(sorted(MUSIC.glob("*.wav"))),
    }
    rows = []
    for name, recordings in kinds.items():
        found = [Activity.of(samples, RATE) for samples in recordings]
        frames = np.concatenate([one.log_odds for one in found])
        rows.append([name, len(found), 100 * np.mean([one.has_speech for one in found]), 100 * np.mean(frames > 0)])
    print(markdown(["sound", "recordings", "said to hold speech, %", "frames called speech, %"], rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("fit", "measure"), default="measure")
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    {"fit": fit, "measure": measure}[parser.parse_args().part]()
