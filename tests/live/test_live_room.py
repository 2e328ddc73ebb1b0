"""Streams in noise that starts and stops, and over the telephone."""

import numpy as np
import pytest
import synthetic
from synthetic import RATE, adapt

import fastadapt as fa
from fastadapt.evaluation.noise import Noise, over_telephone
from fastadapt.evaluation.scoring import count_errors

SAID = synthetic.said(1.0, 120, 9)[1:]


def script(noisy):
    """The sentences, each after 2.5 seconds of pause, with pink noise at 10 dB where `noisy` says."""
    pieces = []
    for ((samples, _), text), loud in zip(SAID, noisy, strict=True):
        piece = np.concatenate([synthetic.noise(2.5, samples[:1000].std()), samples])
        noise = Noise("pink", 0, RATE).added(piece, text) - piece
        pieces.append(piece + loud * noise / noise.std() * samples.std() / 10**0.5)
    return np.concatenate(pieces)


def heard(model, samples, **options):
    profile = adapt(model, synthetic.said(1.0, 120, 9)[:1], **options)
    stream = fa.Recognizer(model, profile=profile).stream()
    finals = [result.text for result in stream.feed(samples) + stream.flush() if result.final and result.words]
    return count_errors(" ".join(text for _, text in SAID).split(), " ".join(finals).split()).rate, len(finals)


@pytest.mark.parametrize("noisy", [[0] * 4 + [1] * 4, [1] * 4 + [0] * 4], ids=["starts", "stops"])
def test_a_stream_follows_noise_and_still_ends_each_sentence(model, noisy):
    errors, sentences = heard(model, script(noisy))
    assert sentences == len(SAID)
    assert errors < max(0.5 * heard(model, script(noisy), room=False)[0], 5)


def test_a_stream_finds_the_telephone_band(model):
    samples = over_telephone(32768 * script([0] * 8), RATE) / 32768
    assert heard(model, samples)[0] < 0.5 * heard(model, samples, room=False)[0]
