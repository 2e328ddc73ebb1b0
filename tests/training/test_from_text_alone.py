"""Training without a lexicon, with part of one, and on long recordings."""

import numpy as np
import pytest
import synthetic
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import RATE

import fastadapt as fa
from fastadapt.audio.synthesis import LEXICON
from fastadapt.corpus.check import check_corpus
from fastadapt.corpus.corpus import Corpus, CorpusEntry
from fastadapt.text.lexicon import Lexicon
from fastadapt.training.bootstrap import PIECE_SECONDS, pieces_of


@pytest.fixture(scope="module")
def men(task):
    return task.training.subset(lambda utterance: utterance.speaker < "man3")


def errors(model, guide, pairs):
    """Seconds between the model's word boundaries and those of a model that had the true lexicon."""
    ours, theirs = (
        [(word.start, word.end) for pair in pairs for word in fa.align(one, *pair, exact=True, adapt=False).words]
        for one in (model, guide)
    )
    return np.abs(np.subtract(ours, theirs))


@pytest.mark.filterwarnings("ignore:.*guessed")
@pytest.mark.parametrize("flat_start", [True, False])
def test_letters_align_a_word_that_training_never_saw(model, men, flat_start, request):
    if not flat_start:
        request.getfixturevalue("en_us")
    pairs = synthetic.said(1.0, 120, 4)
    unseen = pairs[0][1].split()[1]
    corpus = men.subset(lambda utterance: unseen not in utterance.text.split())
    trained = fa.train(corpus, gaussians=2, flat_start=flat_start)
    assert unseen not in trained.lexicon and "sh" in trained.topology.phones
    assert errors(trained, model, pairs).mean() < 0.03
    states = np.bincount(trained.topology.unit_phone, (trained.topology.units >= 0).sum(axis=1))
    states /= np.bincount(trained.topology.unit_phone)
    assert states[trained.topology.silence] == 1 and len(set(states)) > 2


def test_a_partial_lexicon_is_filled_by_guesses(men):
    partial = Lexicon.from_entries((word, phones, 1.0) for word, phones in LEXICON.items() if word != "sit")
    with pytest.warns(fa.FastAdaptWarning, match="guessed.* sit S "):
        assert "sit" in fa.train(men, partial, gaussians=1).lexicon


def test_one_long_recording_trains_though_some_text_was_never_said(model, task, men, tmp_path):
    gap = synthetic.noise(0.3, 3e-4)
    samples = np.concatenate([part for one in men.utterances for part in (one.audio[0], gap)])
    text = " ".join(one.text for one in men.utterances)
    long = CorpusEntry("tape", "men", (samples, RATE), text + " moon sheet")
    lost = CorpusEntry("lost", "men", tmp_path / "none.wav", text)
    with pytest.warns(fa.FastAdaptWarning, match="skipped 1 long recordings.*none.wav"):
        trained = fa.train(Corpus("tapes", (long, lost)), task.lexicon, gaussians=2, flat_start=True)
    pairs = synthetic.said(1.0, 120, 4)
    assert errors(trained, model, pairs).mean() < 0.03 and synthetic.wer(trained, pairs) < 15


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.sampled_from([0, 0.1, 0.7, 9]), st.sampled_from([0.1, 0.9, 7]), st.booleans()), max_size=25)
)
def test_pieces_hold_each_word_once_and_no_extra_speech(events):
    times = np.cumsum([1, *(seconds for event in events for seconds in event[:2])])[1:].reshape(-1, 2)
    is_word = np.array([event[2] for event in events], bool)
    words = times[is_word]
    limits = 0.9, times.max(initial=1) + 0.1
    pieces = pieces_of(words, times[~is_word].tolist(), limits)
    assert [at for part, *_ in pieces for at in range(len(words))[part]] == list(range(len(words)))
    for part, start, end in pieces:
        overlapping = (times[:, 1] > start + 1e-9) & (times[:, 0] < end - 1e-9)
        assert np.array_equal(times[overlapping], words[part]) and limits[0] <= start < end <= limits[1]
        assert words[part][-1, 0] - start < PIECE_SECONDS[1] + 1


@pytest.mark.parametrize(
    ("text", "lexicon", "cause"),
    [
        ("12 7", None, "no word of the transcripts can be spelled"),
        (" ".join(chr(sign) for sign in range(0x100, 0x530) if chr(sign).islower()), None, "letters, and a model"),
        ("sit", Lexicon.from_entries([("да", ["d", "a"], 1.0)]), "not in the lexicon"),
    ],
    ids=["numbers", "letters", "language"],
)
def test_check_foresees_what_stops_training(text, lexicon, cause, child, tmp_path):
    folder = synthetic.write_folder(tmp_path / "corpus", {"a": [(child[0][0], text)] * 2})
    with pytest.raises(fa.InputError, match=cause):
        fa.train(folder, lexicon)
    assert any(cause in line and "stops training" in line for line in check_corpus(folder, lexicon=lexicon))
