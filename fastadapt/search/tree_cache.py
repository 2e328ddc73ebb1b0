"""Large lexical trees are kept on disk and mapped, so that processes share one and need not build it."""

import hashlib
from contextlib import suppress
from pathlib import Path

from fastadapt.model import store
from fastadapt.model.topology import Topology
from fastadapt.search.lexical_tree import LexicalTree, build_tree
from fastadapt.support.arrays import Array
from fastadapt.support.saving import cache_dir
from fastadapt.text.language import LanguageModel
from fastadapt.text.lexicon import Lexicon

LEAST_WORDS = 20_000  # a smaller tree is built as fast as it is found
KEPT = 4
_REVISION = 3  # raise it when the same inputs come to give another tree


def tree_for(topology: Topology, lexicon: Lexicon, language: LanguageModel) -> LexicalTree:
    if len(language.words) < LEAST_WORDS:
        return build_tree(topology, lexicon, language)
    arrays = [language.words, language.first, language.word, language.log_prob, language.target]
    arrays += [topology.context, topology.units, topology.unit_phone]
    arrays += [lexicon.keys, lexicon.first, lexicon.offsets, lexicon.symbols, lexicon.log_probs]
    facts = (_REVISION, topology.phones, topology.silence, topology.fillers)
    identity = repr((facts, [_digest(array) for array in arrays]))
    path = cache_dir() / "trees" / hashlib.blake2b(identity.encode(), digest_size=8).hexdigest()

    def build() -> LexicalTree:
        _make_room(path.parent)
        return build_tree(topology, lexicon, language)

    return store.cached(path, LexicalTree, build, copy=False)


def _digest(array: Array) -> tuple[object, ...]:
    digest = array.shape, array.dtype.str, store.checksum(array)
    store.release(array)
    return digest


def _make_room(folder: Path) -> None:
    """Every edit of a lexicon gives another tree, so the oldest go."""
    with suppress(OSError):
        for old in sorted(folder.glob("[0-9a-f]" * 16), key=lambda path: -path.stat().st_mtime_ns)[KEPT - 1 :]:
            old.unlink()
