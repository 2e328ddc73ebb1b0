from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastadapt.search.results import Segment
from fastadapt.search.transcripts.anchors import MOST_SECONDS, MOST_TOKENS, Piece, between_anchors, cut
from fastadapt.text.transcript import Token


def pieces_of(heard, written):
    """Word n is heard in the first 0.4 s of the nth half second."""
    segments = [Segment(f"w{word}", n / 2, n / 2 + 0.4) for n, word in enumerate(heard)]
    tokens = [Token("", ((f"w{word}",),), "") for word in written]
    return cut(segments, tokens, Piece(0.0, len(heard) / 2 + 1, 0, len(tokens)))


@pytest.mark.parametrize(("unread", "untranscribed"), [((0, 0), (0, 400)), ((300, 700), (1200, 1600))])
def test_each_word_is_sought_where_it_was_said(unread, untranscribed):
    rng = np.random.default_rng(0)
    words = rng.zipf(1.3, 2000) % 500
    words[20:30] = words[400:410]  # a sentence that is said twice
    spoken, written = (np.delete(np.arange(2000), slice(*span)) for span in (unread, untranscribed))
    heard = np.where(rng.random(len(spoken)) < 0.15, -1, words[spoken])
    pieces = pieces_of(heard, words[written])
    for token, place in enumerate(written):
        if place in spoken:
            time = spoken.searchsorted(place) / 2 + 0.2
            assert token in next(piece for piece in pieces if time < piece.end).candidates()


def test_a_stretch_without_anchors_can_be_cut_again():
    words = np.arange(600)
    pieces = pieces_of(np.where((words < 200) | (words >= 400), words, -1), words)
    (gap,) = (group for group in between_anchors(pieces) if len(group) > 1)
    whole = Piece(gap[0].start, gap[-1].end, gap[0].first, gap[-1].last)
    assert whole.first <= 200 and 400 <= whole.last < 410
    heard = [Segment(f"w{n}", n / 2, n / 2 + 0.4) for n in range(whole.first, whole.last)]
    again = cut(heard, [Token("", ((f"w{word}",),), "") for word in words], whole)
    assert len(between_anchors(again)) == len(again) > 4
    assert all(piece.first == round(2 * piece.start) for piece in again)


words = st.lists(st.integers(0, 2), max_size=30).flatmap(lambda some: st.sampled_from([some, some * 12]))


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(words, words)
def test_pieces_are_short_and_cover_both_sides(heard, written):
    pieces = pieces_of(heard, written)
    assert (pieces[0].start, pieces[0].first, pieces[-1].end, pieces[-1].last) == (
        0,
        0,
        len(heard) / 2 + 1,
        len(written),
    )
    assert all(a.end == b.start and a.first <= b.first <= a.last <= b.last for a, b in pairwise(pieces))
    assert all(0 < one.end - one.start <= MOST_SECONDS and len(one.candidates()) <= MOST_TOKENS for one in pieces)
