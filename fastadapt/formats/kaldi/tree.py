"""Kaldi's phonetic decision tree, which maps a pdf class and a window of phones to a pdf."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastadapt.formats.binary import DAMAGED
from fastadapt.formats.kaldi.stream import Stream
from fastadapt.support.arrays import Array, require

MAX_DEPTH = 300
PDF_CLASS, LEFT, CENTRE, RIGHT = range(4)
_CHILD = ("CE", "SE", "TE", "NULL")


class Question(NamedTuple):
    """With `members`, the first child takes those values and the second the rest. Without, a value is an index."""

    about: int
    members: frozenset[int] | None
    children: "tuple[Question | int, ...]"


@dataclass(frozen=True, eq=False)
class Tree:
    """A leaf is a pdf, or -1 for none. `asked` holds what any question is about."""

    root: Question | int
    asked: frozenset[int]

    def table(self, values: Sequence[Sequence[int]]) -> Array:
        """The pdf of every combination of the given pdf classes and left, central and right phone ids."""
        pdfs = np.full([len(axis) for axis in values], -1, np.int32)
        waiting: list[tuple[Question | int, list[Sequence[int]]]] = [(self.root, [range(size) for size in pdfs.shape])]
        while waiting:
            node, places = waiting.pop()
            if isinstance(node, int):
                pdfs[np.ix_(*places)] = node
                continue
            groups: dict[int, list[int]] = {}
            for place in places[node.about]:
                value = values[node.about][place]
                groups.setdefault(value if node.members is None else value not in node.members, []).append(place)
            for child, group in groups.items():
                if child < len(node.children):
                    waiting.append((node.children[child], [*places[: node.about], group, *places[node.about + 1 :]]))
        return pdfs


def parse_tree(data: bytes) -> Tree:
    stream = Stream(data)
    stream.token("ContextDependency")
    width = stream.integer()
    centre = stream.integer()
    require(
        0 <= centre <= 1 and 1 <= width - centre <= 2,
        f"its context is {width} phones with the centre at {centre}; use a model with one neighbour a side at most",
    )
    stream.token("ToPdf")
    asked = set()

    def node(depth: int) -> Question | int:
        require(depth <= MAX_DEPTH, f"it is deeper than the limit of {MAX_DEPTH}")
        kind = stream.token(*_CHILD)
        if kind in ("CE", "NULL"):
            return stream.integer() if kind == "CE" else -1
        key = stream.integer()
        require(-1 <= key < width, f"it asks about the key {key}, which no context has, so {DAMAGED}")
        asked.add(about := PDF_CLASS if key == -1 else CENTRE + key - centre)
        members = frozenset(stream.integers().tolist()) if kind == "SE" else None
        count = 2 if kind == "SE" else stream.length()
        stream.token("{" if kind == "SE" else "(")
        children = [node(depth + 1) for _ in range(count)]
        stream.token("}" if kind == "SE" else ")")
        return Question(about, members, tuple(children))

    root = node(0)
    stream.token("EndContextDependency")
    stream.finish()
    return Tree(root, frozenset(asked))
