import math
from dataclasses import replace

import numpy as np
import pytest
from untidy import SAVED_AS, fuzz

from fastadapt.support.errors import FastAdaptWarning, InputError
from fastadapt.text.dictionary import read_lexicon
from fastadapt.text.lexicon import Lexicon, key_array

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "THE DH AH0\nTHE DH IY1\nIT'S IH1 T S\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "a.dic").write_bytes(text.encode() if isinstance(text, str) else text)
        return read_lexicon(tmp_path / "a.dic")

    return read


def table(lexicon):
    return {
        word: [" ".join(lexicon.phones[p] for p in phones) for phones, _ in lexicon.pronunciations(word)]
        for word in map(lexicon.spelling, range(len(lexicon)))
    }


@pytest.mark.parametrize(
    "text",
    [
        *(save(CLEAN) for save in SAVED_AS.values()),
        "\n  THE\tDH  AH0 \n\nIT’S\tIH1\tT\tS\nTHE(2)\tDH IY1",
        ";;; header\n# a note\n#another note\n// more\nTHE DH AH0 # weak\nthe DH IY1 #1\nIT'S IH1 T S\n",
        CLEAN + CLEAN + "<s> SIL\n</s> SIL\n<sil> SIL\n",
        "THE 1 DH AH0\nTHE 2.5e-1 DH IY1\nIT'S 0 IH1 T S\n",
        "THE\t0.99\t0.1\t1.2\t0.9\tDH AH0\nTHE\t0,5\tDH IY1\nIT'S\tIH1 T S\n",
        "THE [the] DH AH0\nTHE [] DH IY1\nIT'S IH1 T S\n",
    ],
    ids=lambda text: "",
)
def test_notations(read, text):
    assert table(read(text)) == {"IT'S": ["IH1 T S"], "THE": ["DH AH0", "DH IY1"]}


def test_words_and_phones_that_look_like_something_else(read):
    assert table(read("#HASH h a\nha h a\neux 2\nun 9 n\n"))["#HASH"] == ["h a"]
    assert table(read("ha h a\neux 2\nun 9 n\n")) == {"eux": ["2"], "ha": ["h a"], "un": ["9 n"]}
    assert table(read("new\tN UW\nto\tT UW\nnew york\tN UW Y\n"))["new_york"] == ["N UW Y"]


def test_duplicates_keep_their_best_probability(read):
    lexicon = read("A 0.2 EY\nA 1.0 AH\nA 0.5 EY\n")
    assert lexicon.pronunciations("a") == [((1,), pytest.approx(math.log(0.5))), ((0,), 0)]


def test_lookup(read):
    lexicon = read("Straße ʃ\ncafe\u0301 k\nit's i\n")
    assert all(word in lexicon for word in ("STRASSE", "CAFÉ", "It’s"))
    assert "strassen" not in lexicon and lexicon.pronunciations("") == []
    assert lexicon.find(key_array(["it's", "strassenbahn", "zz", "caf", "café"])).tolist() == [1, -1, -1, -1, 0]
    assert Lexicon.from_entries([]).find(key_array(["a"])).tolist() == [-1]


def test_without_stress(read):
    lexicon = read("a AH0\na AH1\nb b ˈiː\nc ˌ s iː\nma m a1\n").without_stress()
    assert table(lexicon) == {"a": ["AH"], "b": ["b iː"], "c": ["s iː"], "ma": ["m a1"]}


@pytest.mark.parametrize(
    ("text", "phones", "expected"),
    [
        ("a B AH0", ["SIL", "AH1", "AH0", "B"], "B AH0"),
        ("a b ah0", ["B", "AH"], "B AH"),
        ("a B AH ER", ["AH0", "AH1", "ER0", "B"], "B AH1 ER0"),
        ("a ˈ b ˈiː", ["iː", "b"], "b iː"),
    ],
)
def test_for_phones(read, text, phones, expected):
    lexicon = read(text).for_phones(phones, name="x")
    assert lexicon.phones == tuple(phones) and table(lexicon) == {"a": [expected]}


def test_phones_that_the_model_lacks(read):
    lexicon = read("see s i\nshe S i\nsea s i\nsea s Q\n")
    with pytest.warns(FastAdaptWarning, match="mine: the model lacks the phones Q, S.* sea, she") as caught:
        assert table(lexicon.for_phones(["i", "s"], name="mine")) == {"sea": ["s i"], "see": ["s i"]}
    assert len(caught) == 1
    with pytest.raises(InputError, match=r"mine.*no word is usable"):
        lexicon.for_phones(["AA"], name="mine")


def test_updated(read):
    old = read("a A\nb B\nb B B\nc C\n")
    new = read("B A A\nlonger C\nlonger A\n").for_phones(old.phones, name="x")
    assert table(old.updated(new)) == {"a": ["A"], "B": ["A A"], "c": ["C"], "longer": ["C", "A"]}
    with pytest.raises(InputError, match="different phones"):
        old.updated(read("a Z"))


@pytest.mark.parametrize("seed", range(30))
def test_updating_equals_building_afresh(seed):
    random = np.random.default_rng(seed)

    def entries(longest):
        draw = [(random.choice(list("abé"), random.integers(1, longest)), random.integers(1, 5)) for _ in range(12)]
        return [
            ("".join(word), random.choice(["A", "B"], size).tolist(), random.uniform(0.1, 1)) for word, size in draw
        ]

    old = entries(random.integers(2, 6))
    new = entries(random.integers(2, 6))
    merged = Lexicon.from_entries(old).updated(Lexicon.from_entries(new))
    afresh = Lexicon.from_entries([entry for entry in old if entry[0] not in {word for word, *_ in new}] + new)
    for name, values in vars(afresh).items():
        assert np.array_equal(getattr(merged, name), values), name


def test_a_word_without_phones_is_reported(read):
    with pytest.warns(FastAdaptWarning, match=r"a\.dic.*no phones: CAT"):
        assert len(read(CLEAN + "CAT\n")) == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no pronunciations"),
        ("a A\nb -2.3 B", "line 2: the probability"),
        ("cat /kæt/", "slashes"),
        ("cat,K AE T\ndog,D AO G", "commas"),
        ("a" * 300 + " A", "longer than the limit"),
        ("a" + " A" * 300, "1 to 200 phones"),
        ("".join(f"w p{n}\n" for n in range(3000)), "different phones"),
    ],
    ids=range(7),
)
def test_refusals(read, text, cause):
    with pytest.raises(InputError, match=rf"a\.dic: .*{cause}"):
        read(text)


@pytest.mark.parametrize(
    "change",
    [
        {"symbols": [0, 2]},
        {"offsets": [0, 0, 2]},
        {"first": [0, 1, 3]},
        {"keys": [b"b", b"a"]},
        {"log_probs": [0, np.nan]},
    ],
)
def test_broken_arrays_are_refused(read, change):
    lexicon = read("a A\nb B")
    with pytest.raises(InputError, match="lexicon"):
        replace(lexicon, **change)


def test_kaldi_and_sphinx_notations_of_one_lexicon_agree(corpora):
    ours = table(read_lexicon(corpora / "speechocean762/lexicon.txt").without_stress())
    theirs = table(read_lexicon(corpora / "speechocean762/sphinx.dict"))
    assert len(ours) > 2000 and {w: set(p) for w, p in ours.items()} == {w: set(p) for w, p in theirs.items()}


def test_fuzz(tmp_path):
    (tmp_path / "a").write_text(CLEAN + "A(2)\t0.5\tEY1 # note\nNEW YORK\tN UW1\n")
    assert all(map(len, fuzz(tmp_path / "a", read_lexicon)))


@pytest.mark.parametrize("columns", ["0.5 0.2", "0.5 0.2 1.1", "0.5 0.2 1.1 0.9", "0.5 1 1"])
def test_columns_of_probabilities_are_no_phones(tmp_path, columns):
    (path := tmp_path / "a.dict").write_text(f"neuf\t{columns}\tn 9 f\noeuf\t{columns}\t9 f\n".expandtabs(1))
    lexicon = read_lexicon(path)
    ((phones, weight),) = lexicon.pronunciations("oeuf")
    assert [lexicon.phones[n] for n in phones] == ["9", "f"] and np.exp(weight) == pytest.approx(0.5)


def test_phones_keep_their_spelling_and_match_in_any(tmp_path):
    (path := tmp_path / "a.dict").write_text("one kʼ a\u0303\ntwo \xe3\n", "utf-8")
    lexicon = read_lexicon(path)
    assert set(lexicon.phones) == {"kʼ", "a\u0303"}
    for theirs in (("x", "k'", "\xe3"), ("k'", "kʼ", "a\u0303")):
        assert lexicon.for_phones(theirs, name="").pronunciations("one")[0][0] == (1, 2)
