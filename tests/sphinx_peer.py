"""The real PocketSphinx, and the three kinds of model that it comes with."""

import importlib.util
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from conftest import need

from fastadapt.formats.sphinx.folder import read_acoustics
from fastadapt.formats.sphinx.parameters import UNIT
from fastadapt.frontend.features import cepstra

KINDS = ["ptm", "continuous", "semi"]
CLOSE = 0.3  # nats: PocketSphinx rounds each stream's score to a tenth of one, and the worst kind has four
acoustics = cache(read_acoustics)


def peer():
    need(importlib.util.find_spec("pocketsphinx"), "the package pocketsphinx")
    return pytest.importorskip("pocketsphinx")


def folder_of(kind, data):
    if kind == "ptm":
        return Path(peer().get_model_path("en-us/en-us"))
    return data / {"continuous": "an4_ci_cont", "semi": "tidigits/hmm"}[kind]


def clip(kind, data):
    """Cepstra and their words. The same cepstra go to both sides, because one model dithers."""
    if kind == "semi":
        static = np.fromfile(data / "tidigits/man.ah.2934za.mfc", ">f4", offset=4)
        return static.astype(np.float32).reshape(-1, 13), "two nine three four zero"
    front = acoustics(folder_of(kind, data)).front_end
    return cepstra(front, np.fromfile(data / "goforward.raw", "<i2")), "go forward ten meters"


def task(kind, data):
    """A dictionary and a language model."""
    stem = data / ("tidigits/lm/tidigits" if kind == "semi" else "turtle")
    return stem.with_suffix(".dic"), stem.with_suffix(".lm.bin")


def peer_decode(kind, data, folder, static=None, **options):
    """PocketSphinx's words and path score, and each senone's log-likelihood less the frame's best (T, S)."""
    dictionary, language = task(kind, data)
    with tempfile.TemporaryDirectory() as scratch:
        decoder = peer().Decoder(
            hmm=str(folder),
            dict=str(dictionary),
            lm=str(language),
            senlogdir=scratch,
            compallsen=True,
            pl_window=0,
            fwdflat=False,
            loglevel="FATAL",
            **{name: str(value) for name, value in options.items()},
        )
        decoder.start_utt()
        decoder.process_cep((clip(kind, data)[0] if static is None else static).tobytes(), full_utt=True)
        decoder.end_utt()
        (log,) = Path(scratch).iterdir()
        costs = np.frombuffer(log.read_bytes().partition(b"endhdr\n")[2][4:], np.int16)
    best = decoder.hyp()
    costs = costs.reshape(-1, costs[0] + 1)[:, 1:]
    return best and best.hypstr, best and best.score, UNIT * (costs.min(axis=1, keepdims=True) - costs)


def disagreement(model, features, theirs):
    """The mean gap in nats between our scores and PocketSphinx's, over each frame's likely senones."""
    tied = len(model.mixtures.means) < len(model.mixtures.codebook)
    ours = model.mixtures.score_top(features, 4) if tied else model.mixtures.score(features)
    gap = np.where(theirs > -5, ours - theirs, np.nan)
    return np.nanmean(np.abs(gap - np.nanmedian(gap, axis=1, keepdims=True))[np.sum(theirs > -5, axis=1) > 1])
