"""Language models from ARPA files, from Sphinx's binary files, and from plain files of sentences."""

import re
from array import array
from collections import defaultdict
from itertools import count

import numpy as np

from fastadapt.formats.sphinx.language import is_sphinx_lm, read_sphinx_lm
from fastadapt.support import limits
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError, naming, warn
from fastadapt.support.files import PathLike, read_text
from fastadapt.text.language import LanguageModel
from fastadapt.text.transcript import normalize

# Marks count only alone on their line, because prose headers quote them.
_SECTION_MARK = re.compile(r"\\[^\S\n]*(data\\|end\\|[0-9]{1,9}-grams[^\S\n]*:)[^\S\n]*$", re.IGNORECASE | re.MULTILINE)
_FIELD = re.compile(r"[^ \t]+")
_OTHER_SPACE = re.compile(r"[^\S \t\n]")  # Words may hold these, such as the no-break and the ideographic space.
_DECLARED_COUNT = re.compile(r"ngram\s+([0-9]{1,9})\s*=\s*([0-9]{1,30})", re.IGNORECASE)


def read_language_model(path: PathLike) -> LanguageModel:
    """Read an ARPA or Sphinx binary model, or build a bigram from a file with one sentence on each line."""
    if is_sphinx_lm(path):
        return read_sphinx_lm(path)
    text = read_text(path, what="language model")
    found = _SECTION_MARK.finditer(text)
    marks = [mark for mark in found if not text[text.rfind("\n", 0, mark.start()) + 1 : mark.start()].strip()]
    with naming(path):
        return _from_arpa(text, marks, path) if marks else _from_sentences(text)


def _from_sentences(text: str) -> LanguageModel:
    require(
        not re.match(r"\s*(#JSGF|FSG_BEGIN|<\?xml)", text),
        "grammars are not supported; give an ARPA model, or a file with one sentence on each line",
    )
    require(
        not re.search(r"\\data|\\1-grams:|^-[0-9]+\.[0-9]+\t", text, re.MULTILINE),
        "this looks like an ARPA model whose section marks are damaged; copy it again",
    )
    lines = (line for line in text.split("\n") if not line.lstrip().startswith("#"))
    return LanguageModel.from_sentences([normalize(line) for line in lines])


def _from_arpa(text: str, marks: list[re.Match[str]], path: PathLike) -> LanguageModel:
    names = [mark[1].lower() for mark in marks]
    require("data\\" in names, "the ARPA model has no \\data\\ line; copy it again")
    head = len(names) - 1 - names[::-1].index("data\\")
    stops = [mark.start() for mark in marks[1:]] + [len(text)]
    declared = {int(order): int(n) for order, n in _DECLARED_COUNT.findall(text, marks[head].end(), stops[head])}
    require(
        sum(declared.values()) <= limits.MAX_NGRAMS,
        f"{sum(declared.values()):,} n-grams exceed the limit of {limits.MAX_NGRAMS:,}; prune the model",
    )

    ids: dict[str, int] = defaultdict(count().__next__)
    grams = []
    found = dict.fromkeys(declared, 0)
    for name, mark, stop in list(zip(names, marks, stops, strict=True))[head + 1 :]:
        if name == "end\\":
            break
        order = int(name.partition("-")[0])
        require(1 <= order <= limits.MAX_ORDER, f"order {order} is outside the limits of 1 to {limits.MAX_ORDER}")
        grams.append(_section(text, mark.end(), stop, order, ids))
        found[order] = found.get(order, 0) + len(grams[-1][0])

    wrong = [order for order in declared if found[order] != declared[order]]
    counts = "; ".join(f"{found[n]} {n}-grams where the header says {declared[n]}" for n in wrong[:10])
    if "end\\" not in names[head:]:
        require(declared and not wrong, f"the ARPA model is truncated ({counts or 'no counts'}); copy it again")
        warn(f"{path}: the ARPA model has no \\end\\ line, so its last n-gram may be cut short")
    elif wrong:
        warn(f"{path}: the ARPA model has {counts}; using those that are there")
    return LanguageModel.from_ngrams(list(ids), grams)


def _section(text: str, start: int, stop: int, order: int, ids: dict[str, int]) -> tuple[Array, Array, Array]:
    """Parse lines of `log10-probability WORD... [log10-back-off]`, numbering new words in `ids`."""
    words = array("i")
    probs = array("d")
    backoffs = array("d")
    section = text[start:stop]
    split = _FIELD.findall if _OTHER_SPACE.search(section) else str.split
    for offset, line in enumerate(section.split("\n")):
        if not (fields := split(line)) or fields[0][0] == "#" or line.isspace():
            continue
        try:
            prob = float(fields[0])
            backoff = float(fields[-1]) if len(fields) == order + 2 else 0.0
            valid = order < len(fields) <= order + 2 and prob <= 1e-3 and backoff <= 99
        except ValueError:
            valid = False
        if not valid:
            number = text.count("\n", 0, start) + offset + 1
            raise InputError(
                f"line {number} ({line.strip()[:60]!r}) is not a log probability, {order} word(s) and an "
                "optional back-off weight: the ARPA model is truncated or damaged"
            )
        words.extend(map(ids.__getitem__, fields[1 : order + 1]))
        probs.append(prob)
        backoffs.append(backoff)
    return np.array(words, np.int32).reshape(-1, order), np.array(probs), np.array(backoffs)
