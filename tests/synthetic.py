"""Synthetic speech for tests, whose warps are known."""

from functools import cache
from unittest import mock

import numpy as np
import soundfile

import fastadapt as fa
from fastadapt.audio import synthesis
from fastadapt.audio.synthesis import LEXICON, Voice
from fastadapt.corpus.corpus import Corpus
from fastadapt.evaluation.scoring import Errors, count_errors
from fastadapt.evaluation.tasks import spoken

RATE = 16000
CROWD = {f"voice{n}": warp for n, warp in enumerate(np.linspace(0.9, 1.3, 9))}


@cache
def said(warp, pitch, count, seed=77):
    return [(u.audio, u.text) for u in spoken("", Voice(warp, pitch), count, seed)]


def at_tempo(tempo):
    """A context in which every synthetic sound lasts `tempo` times as long."""
    render = synthesis._render

    def slowly(voice, parts, *rest):
        return render(voice, parts * np.r_[tempo, np.ones(parts.shape[1] - 1)], *rest)

    return mock.patch.object(synthesis, "_render", slowly)


@cache
def drawled(tempo, warp, pitch, count, seed=77):
    with at_tempo(tempo):
        return said.__wrapped__(warp, pitch, count, seed)


@cache
def crowd():
    voices = enumerate(CROWD.items())
    return Corpus(
        "crowd", tuple(u for n, (name, warp) in voices for u in spoken(name, Voice(warp, 170 * warp**2 - 40), 8, n))
    )


def adapt(model, pairs, *, supervised=True, **options):
    audio, texts = zip(*pairs, strict=True)
    return fa.adapt(model, list(audio), list(texts) if supervised else None, **options)


def wer(model, pairs, profile=None):
    recognizer = fa.Recognizer(model, profile=profile)
    return sum(
        (count_errors(text.split(), recognizer.decode(audio).text.split()) for audio, text in pairs), Errors()
    ).rate


def noise(seconds, level=0.05, seed=0):
    return (level * np.random.default_rng(seed).standard_normal(int(seconds * RATE))).astype(np.float32)


def write_folder(folder, speakers):
    """A corpus with a folder for each speaker, from their (audio, text) pairs."""
    for speaker, pairs in speakers.items():
        (folder / speaker).mkdir(parents=True)
        for n, (audio, text) in enumerate(pairs):
            soundfile.write(folder / speaker / f"{speaker}-{n:02}.wav", *audio)
            (folder / speaker / f"{speaker}-{n:02}.txt").write_text(text)
    return folder


def write_lexicon(path):
    path.write_text("".join(f"{word} {' '.join(phones)}\n" for word, phones in LEXICON.items()))
    return path
