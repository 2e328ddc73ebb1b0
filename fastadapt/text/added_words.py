"""The user's own words, joined to a language model that lacks them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fastadapt.support.arrays import Array
from fastadapt.support.errors import warn
from fastadapt.text.language import LanguageModel

EVERYDAY = 1e-4  # the probability of about the thousandth commonest word of English
MOST = 0.02  # of all the new words together, so that they cannot drown the model's own
MAX_WORDS = 5_000  # more are a whole dictionary, whose owner did not choose them


def with_words(language: LanguageModel, keys: Array) -> LanguageModel:
    """Each word that is new becomes a unigram: an everyday word, or an average one if the vocabulary is small."""
    new = keys[~np.isin(keys, language.words) & ~np.isin(keys, [b"<s>", b"</s>", b"<unk>", b"<sil>"])]
    if not len(new):
        return language
    if len(new) > MAX_WORDS:
        warn(
            f"{len(new):,} words of the added lexicon are not in the language model, and cannot be recognised;"
            f" at most {MAX_WORDS:,} can join it, so add only those that you need, or give another as --lm"
        )
        return language
    known = len(language.words)
    probability = min(max(EVERYDAY, 1 / known), MOST / len(new))
    at = np.full(len(new), language.first[1])  # after the arcs of the empty history
    return replace(
        language,
        words=np.concatenate([language.words, new]),
        first=np.append(0, language.first[1:] + len(new)),
        word=np.insert(language.word, at, known + np.arange(len(new))),
        log_prob=np.insert(language.log_prob, at, math.log(probability)),
        target=np.insert(language.target, at, 0),
    )


@dataclass(frozen=True, eq=False)
class AddedWords:
    """A model's `language` with more words, made when first called."""

    base: LanguageModel | Callable[[], LanguageModel]
    keys: Array

    @cached_property
    def _joined(self) -> LanguageModel:
        return with_words(self.base() if callable(self.base) else self.base, self.keys)

    def __call__(self) -> LanguageModel:
        return self._joined
