"""Synthetic speech for tests, whose warps are known."""

from functools import cache
from unittest import mock

import numpy as np
import soundfile

import fastadapt as fa
from fastadapt.adaptation.speech import Speech
from fastadapt.audio import synthesis
from fastadapt.audio.synthesis import LEXICON, Voice
from fastadapt.corpus.corpus import Corpus
from fastadapt.evaluation.scoring import Errors, count_errors
from fastadapt.evaluation.tasks import spoken
from fastadapt.search.forced import Aligner
from fastadapt.search.graph import build_graph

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


def _aligned(model, pairs, profile):
    adapted = profile.apply(model)
    aligner = Aligner(adapted.topology, adapted.mixtures)
    for (samples, _), text in pairs:
        features = Speech.of(model.front_end, np.float32(32768 * samples)).features_for(adapted)
        graph = build_graph(adapted.topology, adapted.lexicon, tuple(text.split()))
        yield adapted, features, aligner.align(graph, features)


def fit(model, pairs, profile):
    """The log-likelihood a frame of transcribed speech. It compares only profiles with one hop and filter bank."""
    transform = profile.feature_transform
    volume = 0 if transform is None else np.linalg.slogdet(transform[:, :-1])[1]
    return volume + np.mean([path.log_likelihood / len(x) for _, x, path in _aligned(model, pairs, profile)])


def margin(model, pairs, profile):
    """Nats a frame by which the right states beat the best of any phone's, which compares any two profiles."""
    margins = []
    for adapted, x, path in _aligned(model, pairs, profile):
        best = adapted.mixtures.score(x, adapted.topology.plain_senones).max(axis=1)
        margins.append(path.posteriors.scores(adapted.mixtures, x) - best)
    return np.concatenate(margins).mean()


def tune(seconds):
    """Plucked notes with six harmonics, four a second."""
    time = np.arange(RATE // 4) / RATE
    pitches = 220 * 2 ** (np.random.default_rng(0).choice([0, 2, 4, 5, 7, 9, 12], int(4 * seconds)) / 12)
    notes = (sum(np.sin(2 * np.pi * k * hz * time) / k for k in range(1, 7)) * np.exp(-6 * time) for hz in pitches)
    return np.float32(0.1 * np.concatenate(list(notes))) + noise(int(4 * seconds) / 4, 3e-4)
