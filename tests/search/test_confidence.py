"""What a confidence rests on, with made-up likelihood ratios."""

import numpy as np
import pytest

from fastadapt.search.confidence import _least_sure

WORDS = np.arange(5).repeat(40)
SPOKEN = np.ones(len(WORDS), bool)


def test_what_costs_every_word_alike_is_held_against_none():
    for level in (-2.0, -8.0):
        assert _least_sure(np.full(len(WORDS), level), SPOKEN, WORDS, level) == pytest.approx([level, 0, 0])


def test_the_least_sure_word_decides_however_many_are_right():
    found = []
    for count in (3, 30):
        words = np.arange(count).repeat(40)
        found.append(_least_sure(np.where(words == 1, -9.0, -2.0), words >= 0, words, -2.0))
    assert found[0] == pytest.approx(found[1]) and found[0][0] == -2 and min(found[0][1:]) > 2


def test_a_pause_costs_nothing_and_speech_in_it_counts_against_the_word():
    owners = np.append(WORDS, np.full(500, 4))
    ratios = np.where(np.arange(len(owners)) < len(WORDS), -2.0, 0.0)
    assert _least_sure(ratios, ratios < 0, owners, -2.0) == pytest.approx([-2, 0, 0])
    ratios[300:330] = -12
    assert min(_least_sure(ratios, ratios < 0, owners, -2.0)[1:]) > 2
