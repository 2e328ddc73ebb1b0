"""The cepstral mean, on made-up cepstra."""

import numpy as np
import pytest

from fastadapt.frontend.cmn import ENOUGH_SECONDS, MODEL_SECONDS, PLAIN, Normalizer, SpeakerMean
from fastadapt.frontend.settings import FrontEnd

FRONT = FrontEnd()


def recording(speech, pause):
    """Speech whose cepstra are all 50, between pauses whose cepstra are all 10."""
    flags = np.pad(np.ones(speech, bool), pause)
    return np.where(flags, 50, 10).astype(np.float32)[:, None].repeat(13, 1), flags


@pytest.mark.parametrize("pause", [25, 100, 5000])
def test_the_mean_holds_a_fixed_share_of_pause(pause):
    assert Normalizer(0.25).mean(FRONT, *recording(200, pause)).values == pytest.approx(np.full(13, 42))


def test_the_plain_mean_holds_every_frame_and_no_prior():
    cepstra, flags = recording(20, 90)
    found = Normalizer(PLAIN, SpeakerMean(np.zeros(13), 9)).mean(FRONT, cepstra, flags)
    assert found.values == pytest.approx(cepstra.mean(axis=0))


def test_a_word_is_topped_up_from_the_speaker_and_then_the_model():
    front = FrontEnd(initial_mean=(0.0,) * 13)
    word = recording(30, 0)
    for known, weights in ((60, (ENOUGH_SECONDS - 0.3, 0)), (0.2, (0.2, MODEL_SECONDS))):
        found = Normalizer(speaker=SpeakerMean(np.full(13, 20), known)).mean(front, *word)
        assert found.values[1:] == pytest.approx(np.average([50, 20, 0], weights=(0.3, *weights)))


def test_a_sentence_and_a_word_from_another_band_keep_their_own():
    normalizer = Normalizer(speaker=SpeakerMean(np.zeros(13), 9))
    for found in (normalizer.mean(FRONT, *recording(200, 0)), normalizer.mean(FRONT, *recording(30, 0), narrow=True)):
        assert found.values == pytest.approx(50) and not found.borrowed


def test_the_gain_never_comes_from_the_speaker():
    cepstra, flags = recording(30, 10)
    normalizer = Normalizer(speaker=SpeakerMean(np.full(13, -5), 9))
    louder = cepstra + np.float32(30) * (np.arange(13) == 0)
    change = normalizer.mean(FRONT, louder, flags).values - normalizer.mean(FRONT, cepstra, flags).values
    assert change == pytest.approx(30 * (np.arange(13) == 0), abs=1e-4)
