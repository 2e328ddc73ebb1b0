"""Adapting on real speech, warm."""

from functools import cache

import pytest

import fastadapt as fa
from bench.tasks import CORPORA, ocean
from fastadapt.api.inputs import as_corpus

RATE = 16000
FIRST_SECONDS = 0.3  # of the next utterance, decoded to show that the recogniser is ready


@cache
def en_us():
    return fa.load_model("en-us")


def clip(utterance):
    return utterance.load(RATE) / 32768, RATE


def seconds(clips):
    return sum(len(samples) for samples, _ in clips) / RATE


@pytest.fixture(scope="module")
def firsts(corpora, sample):
    """Each child's first sentence: the clips, and their texts."""
    said = sample([child[0] for child in ocean("children_enrol").by_speaker().values()])
    return [clip(utterance) for utterance in said], [utterance.text for utterance in said]


def test_one_sentence(timed, firsts):
    def work():
        return [fa.adapt(en_us(), *pair) for pair in zip(*firsts, strict=True)]

    timed("en-us, one sentence to a profile", "fastadapt", work, rounds=3, warm=True, audio_seconds=seconds(firsts[0]))


def test_one_sentence_to_a_ready_recogniser(timed, firsts):
    def work():
        for (samples, _), text in zip(*firsts, strict=True):
            recognizer = fa.Recognizer(en_us(), profile=fa.adapt(en_us(), (samples, RATE), text))
            recognizer.decode((samples[len(samples) // 2 :][: round(FIRST_SECONDS * RATE)], RATE))

    row = f"the same, then a `Recognizer` with it decodes {FIRST_SECONDS} s of speech"
    timed(row, "fastadapt", work, rounds=3, warm=True, audio_seconds=seconds(firsts[0]))


@pytest.mark.parametrize("who", ["each child's first sentence", "each native speaker's ten"])
def test_no_transcript(timed, firsts, sample, who):
    groups = [[each] for each in firsts[0]]
    if "native" in who:
        speakers = sample(list(as_corpus(CORPORA / "timit-sample").by_speaker().values()))
        groups = [[clip(utterance) for utterance in said] for said in speakers]
    fa.adapt(en_us(), groups[-1][-1])
    row = f"en-us, no transcript, general language model: {who}"
    total = sum(map(seconds, groups))
    timed(row, "fastadapt", lambda: [fa.adapt(en_us(), clips) for clips in groups], rounds=1, audio_seconds=total)


@pytest.mark.parametrize("method", ["auto", "gpaa", "bank"])
def test_a_trained_model(timed, firsts, task, method):
    model = task("men-to-children").model(**{"sat": "exact", "bank": True} if method == "bank" else {})

    def work():
        pairs = zip(*firsts, strict=True)
        return [fa.adapt(model, audio, None if method == "bank" else text, method=method) for audio, text in pairs]

    row = f"a model of `train_men`, `{method}` from one sentence"
    timed(row, "fastadapt", work, rounds=3, warm=True, audio_seconds=seconds(firsts[0]))
