import itertools
import math
import random
from dataclasses import replace

import numpy as np
import pytest
from oracles.search import sentence_score
from untidy import SAVED_AS, fuzz

from fastadapt.formats.arpa import read_language_model
from fastadapt.support.errors import FastAdaptWarning, InputError
from fastadapt.text.language import LanguageModel

pytestmark = pytest.mark.filterwarnings("error")

LN10 = math.log(10)
ARPA = """\\data\\
ngram 1=5
ngram 2=2

\\1-grams:
-99 <s> -0.5
-1 </s>
-2 <unk>
-0.5 GO -0.25
-0.75 10

\\2-grams:
-0.125 <s> GO
-0.25 GO 10
\\end\\
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "a.lm").write_bytes(text.encode() if isinstance(text, str) else text)
        return read_language_model(tmp_path / "a.lm")

    return read


def oracle(grams, history, word):
    if (*history, word) in grams:
        return grams[*history, word][0]
    return grams.get(history, (0, 0))[1] + oracle(grams, history[1:], word)


@pytest.mark.parametrize("seed", range(40))
def test_scores_follow_the_back_off_rule(seed, monkeypatch):
    """Random sparse models, so prefixes and suffixes are missing, with and without sentence marks."""
    if seed % 2:
        monkeypatch.setattr("fastadapt.text.language.BLOCK_NGRAMS", 7)
    rng = random.Random(seed)
    order = 1 + seed % 5
    marks = [["<s>", "</s>"], ["<s>", "</s>"], ["<s>"], []][seed // 10]
    words = ["c", "a", "<unk>", "b", *marks]
    grams = {}
    tables = []
    for k in range(1, order + 1):
        rows = [row for row in itertools.product(range(len(words)), repeat=k) if k == 1 or rng.random() < 0.3]
        rng.shuffle(rows)
        weights = [(-rng.random(), rng.choice([0, rng.uniform(-1, 0.3)]) * (k < order)) for _ in rows]
        grams |= {tuple(words[n] for n in row): pair for row, pair in zip(rows, weights, strict=True)}
        tables.append((np.array(rows), *np.reshape(weights, (-1, 2)).T))
    model = LanguageModel.from_ngrams(words, tables[::-1])
    assert model.words.tolist() == [b"a", b"b", b"c"] and model.word[: model.first[1]].tolist() == [0, 1, 2]
    for _ in range(30):
        sentence = rng.choices("abc", k=rng.randint(0, 7))
        tokens = ("<s>", *sentence, *marks[1:])
        expected = sum(oracle(grams, tokens[:n], tokens[n]) for n in range(1, len(tokens)))
        assert sentence_score(model, sentence) == pytest.approx(expected * LN10, abs=1e-4)


def test_words_that_differ_in_case_merge():
    model = LanguageModel.from_ngrams(["Go", "GO"], [([[0], [1]], [-2, -1], [0, 0])])
    assert model.words.tolist() == [b"go"] and sentence_score(model, ["gO"]) == pytest.approx(-LN10)
    assert sentence_score(model, ["stop"]) == -math.inf


def test_a_bigram_of_sentences_sums_to_one():
    model = LanguageModel.from_sentences([["a", "b"], [], ["A", "c", "a"], ["b"]])
    for state in range(len(model.parent)):
        probs = np.exp(model.backoff[state] + model.log_prob[:3])
        arcs = slice(*model.first[state : state + 2])
        probs[model.word[arcs]] = np.exp(model.log_prob[arcs])
        assert probs.sum() + np.exp(model.final[state]) == pytest.approx(1, abs=1e-5)
    assert sentence_score(model, ["a", "b"]) > sentence_score(model, ["b", "c"]) > -math.inf


@pytest.mark.parametrize(
    "text",
    [
        *(save(ARPA) for save in SAVED_AS.values()),
        "It starts at \\data\\\nngram 1=nr\n\\1-grams:\np_1 wd_1\nand stops at \\end\\\n" + ARPA + "a footer",
        ARPA.replace(" ", " \t ").replace("\n", " \n\n  ").replace("=", " = "),
        ARPA.replace("-99", "-inf").replace("GO 10", "go 10 0").rstrip(),
    ],
    ids=lambda text: "",
)
def test_arpa_notations(read, text):
    model = read(text)
    assert (model.order, model.words.tolist()) == (2, [b"10", b"go"])
    assert sentence_score(model, ["go", "10"]) == pytest.approx(-1.375 * LN10)
    assert sentence_score(model, ["10", "go"]) == pytest.approx(-3 * LN10)


def test_no_truncation_passes_in_silence(read):
    for length in range(len("\\data"), ARPA.index("GO 10") + len("GO 1")):
        with pytest.raises(InputError, match=r"a\.lm: .*(truncated|damaged)"):
            read(ARPA[:length])
    with pytest.warns(FastAdaptWarning, match="cut short"):
        assert read(ARPA.removesuffix("\\end\\\n")).order == 2


def test_counts_that_an_edit_left_wrong(read):
    with pytest.warns(FastAdaptWarning, match="2 2-grams where the header says 3"):
        assert read(ARPA.replace("2=2", "2=3")).order == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ARPA.replace("-0.75", "nan"), "line 10"),
        (ARPA.replace("-0.75", "0.75"), "line 10"),
        (ARPA.replace("GO 10", "GO"), "line 14"),
        (ARPA.replace("2=2", "2=99999999999"), "limit"),
        (ARPA.replace("2-grams", "50-grams"), "limit"),
        (ARPA.replace("\\data\\", ""), "data"),
        ("#JSGF V1.0;\ngrammar go;", "grammars"),
        (" \n", "no words"),
    ],
    ids=range(8),
)
def test_refusals(read, text, cause):
    with pytest.raises(InputError, match=rf"a\.lm: .*{cause}"):
        read(text)


def test_a_file_of_sentences(read):
    model = read("# commands\nGo left, 2 steps!\n\n<s> STOP </s> (id-1)\n")
    clean = LanguageModel.from_sentences([["go", "left", "two", "steps"], ["stop"]])
    assert model.words.tolist() == clean.words.tolist() and np.array_equal(model.log_prob, clean.log_prob)


def test_broken_arrays_are_refused(read):
    model = read(ARPA)
    changes = {"target": model.target + 9, "parent": model.parent + 1, "word": model.word[::-1], "start": 9}
    changes |= {"first": model.first[:-1], "final": model.final * np.nan}
    for name, value in changes.items():
        with pytest.raises(InputError, match="language model"):
            replace(model, **{name: value})


def test_the_corpora_models(corpora):
    an4 = read_language_model(corpora / "an4/etc/an4.lm")
    assert len(an4.words) == 104 and sentence_score(an4, ["yes", "zero"]) == pytest.approx(-3 * 2.0253 * LN10)
    bigram = read_language_model(corpora / "speechocean762/bigram.arpa")
    sentence = ["it", "was", "very", "very", "strange"]
    assert (
        len(bigram.words) == 2604
        and sentence_score(bigram, sentence) > sentence_score(bigram, sentence[::-1]) > -math.inf
    )


@pytest.mark.parametrize("text", [ARPA, "It's 3:05, go [noise] left-ish.\n<s> $1,200.50 </s> (a)\n"], ids=range(2))
def test_fuzz(tmp_path, text):
    (tmp_path / "a").write_text(text)
    assert all(np.isfinite(sentence_score(model, [])) for model in fuzz(tmp_path / "a", read_language_model))
