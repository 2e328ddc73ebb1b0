"""Text in languages other than English."""

import pytest

import fastadapt as fa
from fastadapt.formats.arpa import read_language_model
from fastadapt.support.files import text_encoding
from fastadapt.text.dictionary import read_lexicon
from fastadapt.text.transcript import normalize


def arpa(path, words, encoding="utf-8"):
    rows = "".join(f"-1.0\t{word}\n" for word in ("<s>", "</s>", *words))
    path.write_text(f"\\data\\\nngram 1={len(words) + 2}\n\n\\1-grams:\n{rows}\n\\end\\\n", encoding)
    return path


def test_arpa_words_hold_other_spaces(tmp_path):
    assert len(read_language_model(arpa(tmp_path / "a", ["10\xa0000", "東\u3000京", "a\x85b", "c"])).words) == 4


def test_sharp_s_is_not_ss(tmp_path):
    (tmp_path / "a").write_text("maße m a: s @\nmasse m a s @\nstraße S t r a: s @\n", "utf-8")
    lexicon = read_lexicon(tmp_path / "a")
    long, short = (lexicon.index(word) for word in normalize("Maße Masse", lexicon))
    assert long != short and min(long, short) >= 0
    assert lexicon.index("STRASSE") == lexicon.index("straße") >= 0
    assert len(read_language_model(arpa(tmp_path / "b", ["maße", "masse"])).words) == 2


@pytest.mark.parametrize(("encoding", "word"), [("cp1251", "привет"), ("gbk", "你好吗")])
def test_a_legacy_encoding_is_read_once_named(encoding, word, tmp_path):
    (tmp_path / "a").write_text(f"{word} a b\n", encoding)
    with pytest.raises(fa.InputError, match="--text-encoding"):
        read_lexicon(tmp_path / "a")
    with text_encoding(encoding):
        assert word in read_lexicon(tmp_path / "a")
        for saved in (encoding, "utf-8"):
            assert read_language_model(arpa(tmp_path / "b", [word], saved)).words.tolist() == [word.encode()]


@pytest.mark.parametrize("name", ["klingon", "rot13", "utf-16"])
def test_other_names_are_refused(name):
    with pytest.raises(fa.InputError, match="not a legacy encoding"), text_encoding(name):
        pass
