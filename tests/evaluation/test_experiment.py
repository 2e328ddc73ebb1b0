"""Draws of the enrolment speech, and p-values that speak of speakers."""

import numpy as np
import pytest
import synthetic

import fastadapt as fa
from fastadapt.corpus.corpus import Corpus, CorpusEntry
from fastadapt.evaluation.results import Trial, summarize
from fastadapt.evaluation.scoring import Errors


def corpus(pairs):
    return Corpus("said", tuple(CorpusEntry(f"take{n}", "one", *pair) for n, pair in enumerate(pairs)))


def test_each_draw_adapts_on_its_own_utterance(model, child):
    enrol = corpus([*synthetic.said(1.0, 120, 1), child[0]])
    first, both = (
        fa.evaluate(model, enrol, corpus(child[8:]), methods="g-pa", utterances=1, draws=draws).row("g-pa")
        for draws in (1, 5)
    )
    assert [row.speakers["one"]["warp"] for row in (first, both)] == pytest.approx([1.0, 1.125], abs=0.04)
    assert both.errors[::2] == first.errors[::2] and sum(both.errors[1::2]) < sum(first.errors[1::2])


@pytest.mark.parametrize(("room", "name"), [({"telephone": True}, "telephone"), ({"reverb": 0.5}, "RT60 0.5 s")])
def test_a_telephone_line_or_a_room_needs_no_noise(model, child, room, name):
    speech = corpus(child[:2])
    clean, line = (fa.evaluate(model, speech, speech, methods="none", **on) for on in ({}, room))
    assert line.settings["noise"] == name and line.rows[0].active != clean.rows[0].active


def test_many_utterances_of_few_speakers_prove_little():
    def trial(wrong):
        return Trial([Errors(10, wrong)] * 100, np.ones(100), 1.0, 1.0, 0.0)

    rows = summarize([("none", 0), ("auto", 1)], {name: [trial(5), trial(4)] for name in "abc"})
    assert rows[1].p_value == 2 / 2**3
