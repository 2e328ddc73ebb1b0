"""Kaldi's objects in binary or as text: tokens, numbers and matrices, the phonetic decision tree, and final.mdl."""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fastadapt.formats.parsing import DAMAGED, Cursor
from fastadapt.model.mixtures import LARGEST, VARIANCE_FLOOR, Mixtures
from fastadapt.support.arrays import Array, require, within
from fastadapt.support.errors import InputError

_BINARY_MARK = b"\0B"
_TOKEN = re.compile(rb"\s*(\S{1,100})\s?")

_MAX_TREE_DEPTH = 300
PDF_CLASS, LEFT, CENTRE, RIGHT = range(4)  # A tree's question is about one of these.
_TREE_NODE_TOKENS = ("CE", "SE", "TE", "NULL")  # These start a leaf, a yes-or-no split, a table and an empty node.

_MAX_PHONE_ID = 10_000
_MAX_PADDED_VALUES = 1 << 27  # The count is the pdfs, times the Gaussians of the largest, times the dimensions.
NEURAL = "this is a neural model ({}), and fastadapt adapts GMMs; use the GMM system that it was aligned with"
# A model that has one of these tokens in place of its Gaussians is refused with this reason.
_NOT_GMMS = {
    "<Nnet3>": NEURAL.format("nnet3 or chain"),
    "<Nnet>": NEURAL.format("nnet2"),
    "": f"it has no Gaussians: either it belongs to a neural model (nnet1), which fastadapt cannot adapt, or {DAMAGED}",
    **dict.fromkeys(["<SGMM>", "<SGMM2>"], "this is a subspace GMM (SGMM); use the plain GMM system before it"),
}
_MIN_WEIGHT = 1e-10  # Kaldi stores the log of each weight in its gconsts, so none may be zero.


class ObjectReader(Cursor):
    """Reads Kaldi's tokens, numbers, vectors and matrices in turn, from a file in binary or in text."""

    def __init__(self, data: bytes) -> None:
        self.binary = data.startswith(_BINARY_MARK)
        super().__init__(data if self.binary else data.removeprefix(b"\xef\xbb\xbf"), len(_BINARY_MARK) * self.binary)

    def peek(self) -> str:
        """The next token, or nothing at the end."""
        found = _TOKEN.match(self.data, self.at)
        return found[1].decode("latin-1") if found else ""

    def token(self, *expected: str) -> str:
        """The next token, which must be one of `expected` if any are given."""
        if not (found := _TOKEN.match(self.data, self.at)):
            raise InputError(f"it ends early, so {DAMAGED}")
        token = found[1].decode("latin-1")
        if expected and token not in expected:
            raise InputError(
                f"it has {token[:20]!a} where {expected[0]} belongs, so it is of another kind or {DAMAGED}"
            )
        self.at = found.end()
        return token

    def past(self, *tags: str) -> Self:
        """Move past these tokens, to what they label."""
        for tag in tags:
            self.token(tag)
        return self

    def integer(self) -> int:
        if not self.binary:
            return int(_numbers([self.token()], np.int32)[0])
        size, value = struct.unpack("<bi", self.take(5))
        require(abs(size) == 4, f"a whole number is malformed, so {DAMAGED}")
        return value

    def length(self) -> int:
        """How many things follow. Each takes a byte at least, which bounds what a false count can cost."""
        value = self.integer()
        require(0 <= value <= len(self.data) - self.at, f"its counts run past its end, so {DAMAGED}")
        return value

    def real(self) -> float:
        if not self.binary:
            return float(_numbers([self.token()], np.float64)[0])
        size = self.take(1)[0]
        require(size in (4, 8), f"a number is malformed, so {DAMAGED}")
        return float(self.array(f"f{size}", 1)[0])

    def integers(self) -> Array:
        return self.array("i4", self.length()) if self.binary else _numbers(self._bracketed().split(), np.int32)

    def vector(self) -> Array:
        """The next vector, as float32 (n,)."""
        if not self.binary:
            return _as_float32(_numbers(self._bracketed().split(), np.float64))
        kind = "f4" if self.token("FV", "DV") == "FV" else "f8"
        return _as_float32(self.array(kind, self.length()))

    def matrix(self) -> Array:
        """The next matrix, as float32 (rows, columns)."""
        if self.binary:
            kind = "f4" if self.token("FM", "DM") == "FM" else "f8"
            rows = self.length()
            columns = self.length()
            return _as_float32(self.array(kind, rows * columns).reshape(rows, columns))
        lines = [fields for line in self._bracketed().split(b"\n") if (fields := line.split())]
        require(len(set(map(len, lines))) == 1, f"the rows of a matrix differ in length, so {DAMAGED}")
        return _as_float32(_numbers([field for line in lines for field in line], np.float64).reshape(len(lines), -1))

    def finish(self) -> None:
        require(not self.peek(), f"it goes on after its end, so {DAMAGED}")

    def _bracketed(self) -> bytes:
        self.token("[")
        end = self.data.find(b"]", self.at)
        require(end >= 0, f"it ends early, so {DAMAGED}")
        return bytes(self.take(end + 1 - self.at)[:-1])


def _numbers(fields: list[str] | list[bytes], dtype: type[np.int32 | np.float64]) -> Array:
    try:
        return np.fromiter(map(int if dtype is np.int32 else float, fields), dtype, len(fields))
    except (ValueError, OverflowError):
        raise InputError(f"a number is malformed, so {DAMAGED}") from None


def _as_float32(values: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):  # The callers check the range.
        return values.astype(np.float32)


def _packed(*items: str | int | float | Array) -> bytes:
    """Tokens, numbers, integer vectors, vectors and matrices in the binary form."""
    return b"".join(map(_packed_item, items))


def _packed_item(item: str | int | float | Array) -> bytes:
    if isinstance(item, str):
        return item.encode() + b" "
    if not isinstance(item, np.ndarray):
        return struct.pack("<bf" if isinstance(item, float) else "<bi", 4, item)
    if item.dtype.kind == "i":
        return _packed(len(item)) + item.astype("<i4").tobytes()
    return _packed("FV" if item.ndim == 1 else "FM", *item.shape) + item.astype("<f4").tobytes()


def parse_matrix(data: bytes) -> Array:
    reader = ObjectReader(data)
    matrix = reader.matrix()
    reader.finish()
    return matrix


def matrix_bytes(matrix: Array) -> bytes:
    """One binary float matrix, which transform-feats takes as a global transform."""
    return _BINARY_MARK + _packed(matrix.astype(np.float32))


class _Question(NamedTuple):
    """A node of the tree that is no leaf.

    With `members`, the first child takes those values and the second the rest. Without, a value indexes the children.
    """

    about: int
    members: frozenset[int] | None
    children: "tuple[_Question | int, ...]"


@dataclass(frozen=True, eq=False)
class Tree:
    """The phonetic decision tree. A leaf is a pdf, or -1 for none. `asked` holds what any question is about."""

    root: _Question | int
    asked: frozenset[int]

    def table(self, values: Sequence[Sequence[int]]) -> Array:
        """The pdf of every combination of the given pdf classes and left, central and right phone ids."""
        pdfs = np.full([len(axis) for axis in values], -1, np.int32)
        waiting: list[tuple[_Question | int, list[Sequence[int]]]] = [(self.root, [range(size) for size in pdfs.shape])]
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
    reader = ObjectReader(data).past("ContextDependency")
    width = reader.integer()
    centre = reader.integer()
    require(
        0 <= centre <= 1 and 1 <= width - centre <= 2,
        f"its context is {width} phones with the centre at {centre}; use a model with one neighbour a side at most",
    )
    reader.token("ToPdf")
    asked = set()

    def node(depth: int) -> _Question | int:
        require(depth <= _MAX_TREE_DEPTH, f"it is deeper than the limit of {_MAX_TREE_DEPTH}")
        kind = reader.token(*_TREE_NODE_TOKENS)
        if kind in ("CE", "NULL"):
            return reader.integer() if kind == "CE" else -1
        key = reader.integer()
        require(-1 <= key < width, f"it asks about the key {key}, which no context has, so {DAMAGED}")
        asked.add(about := PDF_CLASS if key == -1 else CENTRE + key - centre)
        members = frozenset(reader.integers().tolist()) if kind == "SE" else None
        count = 2 if kind == "SE" else reader.length()
        reader.token("{" if kind == "SE" else "(")
        children = [node(depth + 1) for _ in range(count)]
        reader.token("}" if kind == "SE" else ")")
        return _Question(about, members, tuple(children))

    root = node(0)
    reader.past("EndContextDependency").finish()
    return Tree(root, frozenset(asked))


class HmmState(NamedTuple):
    """A state of an HMM. The last one emits nothing, and has the class -1."""

    pdf_class: int
    loop_class: int
    arcs: tuple[tuple[int, float], ...]  # Each has its target, and its probability before training.


class _Gmm(NamedTuple):
    """One pdf as Kaldi stores it: (K,), (K,), (K, D) and (K, D)."""

    gconsts: Array
    weights: Array
    means_invvars: Array
    inv_vars: Array


@dataclass(frozen=True, eq=False)
class Mdl:
    """The transition model and the Gaussians of a final.mdl.

    Attributes:
        hmms: the distinct topologies.
        hmm_of: the index into `hmms` by phone id, or -1.
        triples: (n, 3) rows of phone id, state and pdf.
        log_probs: by transition id. From 1 on, each triple takes one for every arc of its state.
    """

    hmms: tuple[tuple[HmmState, ...], ...]
    hmm_of: Array
    triples: Array
    log_probs: Array
    gmms: tuple[_Gmm, ...]

    @property
    def sizes(self) -> list[int]:
        return [len(gmm.weights) for gmm in self.gmms]

    @property
    def dims(self) -> int:
        return self.gmms[0].inv_vars.shape[1]

    def mixtures(self) -> Mixtures:
        """The pdfs as our mixtures. Smaller ones are padded with copies of their first Gaussian, at weight 0."""
        sizes = np.array(self.sizes)
        require(
            len(sizes) * int(sizes.max()) * self.dims <= _MAX_PADDED_VALUES,
            f"{len(sizes)} pdfs of up to {sizes.max()} Gaussians exceed the limit of {_MAX_PADDED_VALUES:,} values",
        )
        _, weights, scaled, precisions = map(np.concatenate, zip(*self.gmms, strict=True))
        require(
            within(weights, 0, 1.001) and within(precisions, 1 / LARGEST, LARGEST) and within(scaled, -1e20, 1e20),
            f"a Gaussian has a value that is out of range, so {DAMAGED}",
        )
        real = np.arange(sizes.max()) < sizes[:, None]
        index = (sizes.cumsum() - sizes)[:, None] + np.arange(sizes.max()) * real
        weights = weights[index] * real
        require(within(weights.sum(axis=1), 0.9, 1.1), f"a pdf's weights do not sum to 1, so {DAMAGED}")
        variances = np.maximum(1 / precisions, VARIANCE_FLOOR)
        means = scaled / precisions
        return Mixtures(means[index], variances[index], weights[:, None], np.arange(len(sizes)), (self.dims,))

    def with_mixtures(self, new: Mixtures) -> "Mdl":
        """The model with other Gaussians. A pdf that has not changed keeps its numbers bit for bit."""
        old = self.mixtures()
        same = np.ones(len(self.gmms), bool)
        for name in ("means", "variances", "weights"):
            same &= (getattr(old, name) == getattr(new, name)).all(axis=(1, 2))
        gmms = (gmm if same[pdf] else _gmm_of(new, pdf, len(gmm.weights)) for pdf, gmm in enumerate(self.gmms))
        return replace(self, gmms=tuple(gmms))


def _gmm_of(mixtures: Mixtures, pdf: int, size: int) -> _Gmm:
    weights = np.maximum(mixtures.weights[pdf, 0, :size], _MIN_WEIGHT, dtype=np.float64)
    weights /= weights.sum()
    means = mixtures.means[pdf, :size]
    precisions = 1 / mixtures.variances[pdf, :size].astype(np.float64)
    gconsts = np.log(weights) - 0.5 * (np.log(2 * np.pi / precisions) + means * precisions * means).sum(axis=1)
    return _Gmm(gconsts, weights, means * precisions, precisions)


def parse_mdl(data: bytes) -> Mdl:
    reader = ObjectReader(data)
    if (first := reader.peek()) in ("<Nnet3>", "<Nnet>"):
        raise InputError(_NOT_GMMS[first])
    reader.past("<TransitionModel>", "<Topology>")
    hmms, hmm_of = _binary_topology(reader) if reader.binary else _text_topology(reader)
    width = 3 if reader.token("<Triples>", "<Tuples>") == "<Triples>" else 4
    triples = np.array([reader.integer() for _ in range(reader.length() * width)], np.int64).reshape(-1, width)
    reader.token("</Triples>", "</Tuples>")
    log_probs = reader.past("<LogProbs>").vector()
    reader.past("</LogProbs>", "</TransitionModel>")
    if (kind := reader.peek()) in _NOT_GMMS:
        raise InputError(_NOT_GMMS[kind])
    require(
        width == 3 and all(state.pdf_class == state.loop_class for hmm in hmms for state in hmm),
        "its self-loops have pdfs of their own, as a chain model's do; use a model with plain HMMs",
    )
    dims = reader.past("<DIMENSION>").integer()
    gmms = tuple(_read_gmm(reader, dims) for _ in range(reader.past("<NUMPDFS>").length()))
    reader.finish()
    mdl = Mdl(hmms, hmm_of, triples, log_probs, gmms)
    _check_hmms(mdl)
    return mdl


def _binary_topology(reader: ObjectReader) -> tuple[tuple[tuple[HmmState, ...], ...], Array]:
    reader.integers()  # Skip the list of phones, which the next table also gives.
    hmm_of = reader.integers()
    count = reader.integer()
    two_classes = count == -1

    def state() -> HmmState:
        pdf_class = reader.integer()
        loop_class = reader.integer() if two_classes else pdf_class
        return HmmState(pdf_class, loop_class, tuple((reader.integer(), reader.real()) for _ in range(reader.length())))

    count = reader.length() if two_classes else count
    hmms = tuple(tuple(state() for _ in range(reader.length())) for _ in range(count))
    reader.token("</Topology>")
    return hmms, hmm_of


def _text_topology(reader: ObjectReader) -> tuple[tuple[tuple[HmmState, ...], ...], Array]:
    hmms: list[tuple[HmmState, ...]] = []
    hmm_of = np.full(_MAX_PHONE_ID + 1, -1)
    while reader.token("<TopologyEntry>", "</Topology>") == "<TopologyEntry>":
        reader.token("<ForPhones>")
        while reader.peek() != "</ForPhones>":
            phone = reader.integer()
            require(0 < phone <= _MAX_PHONE_ID, f"the phone id {phone} is outside the limits of 1 to {_MAX_PHONE_ID}")
            hmm_of[phone] = len(hmms)
        reader.token()
        states: list[HmmState] = []
        while reader.token("<State>", "</TopologyEntry>") == "<State>":
            require(reader.integer() == len(states), f"its states are out of order, so {DAMAGED}")
            states.append(_text_state(reader))
        hmms.append(tuple(states))
    return tuple(hmms), hmm_of[: np.flatnonzero(hmm_of >= 0).max(initial=0) + 1]


def _text_state(reader: ObjectReader) -> HmmState:
    pdf_class = loop_class = -1
    arcs = []
    tokens = ("</State>", "<Transition>", "<PdfClass>", "<ForwardPdfClass>", "<SelfLoopPdfClass>")
    while (token := reader.token(*tokens)) != "</State>":
        if token == "<Transition>":
            arcs.append((reader.integer(), reader.real()))
        elif token == "<SelfLoopPdfClass>":
            loop_class = reader.integer()
        else:
            pdf_class = loop_class = reader.integer()
    return HmmState(pdf_class, loop_class, tuple(arcs))


def _read_gmm(reader: ObjectReader, dims: int) -> _Gmm:
    gconsts = reader.past("<DiagGMM>", "<GCONSTS>").vector()
    weights = reader.past("<WEIGHTS>").vector()
    scaled = reader.past("<MEANS_INVVARS>").matrix()
    precisions = reader.past("<INV_VARS>").matrix()
    reader.token("</DiagGMM>")
    wanted = (len(weights), dims)
    for found in (scaled.shape, precisions.shape):
        require(found == wanted and scaled.size, f"a pdf has the shape {found} in place of {wanted}, so {DAMAGED}")
    return _Gmm(gconsts, weights, scaled, precisions)


def _check_hmms(mdl: Mdl) -> None:
    broken = f"its HMMs do not fit together, so {DAMAGED}"
    require(mdl.gmms and len(mdl.triples) and 1 < len(mdl.hmm_of) <= _MAX_PHONE_ID + 1, broken)
    require(within(mdl.hmm_of, -1, len(mdl.hmms) - 1), broken)
    for hmm in mdl.hmms:
        require(len(hmm) > 1 and all(0 <= target < len(hmm) for state in hmm for target, _ in state.arcs), broken)
        require(all(0 < probability <= 1 for state in hmm for _, probability in state.arcs), broken)
        require(
            [state.pdf_class >= 0 for state in hmm] == [True] * (len(hmm) - 1) + [False],
            "an HMM has a state that emits nothing before its last; use a model without such states",
        )
    phone, _, pdf = mdl.triples.T
    require(within(phone, 1, len(mdl.hmm_of) - 1) and within(pdf, 0, len(mdl.gmms) - 1), broken)
    arcs = 0
    for index, state in zip(mdl.hmm_of[phone].tolist(), mdl.triples[:, 1].tolist(), strict=True):
        require(index >= 0 and 0 <= state < len(mdl.hmms[index]) - 1, broken)
        arcs += len(mdl.hmms[index][state].arcs)
    require(len(mdl.log_probs) == arcs + 1 and within(mdl.log_probs, -np.inf, 1e-3), broken)


def mdl_bytes(mdl: Mdl) -> bytes:
    """The binary file that `parse_mdl` reads."""
    parts = [_BINARY_MARK, _packed("<TransitionModel>", "<Topology>", np.flatnonzero(mdl.hmm_of >= 0), mdl.hmm_of)]
    parts.append(_packed(len(mdl.hmms)))
    for hmm in mdl.hmms:
        parts.append(_packed(len(hmm)))
        parts += [_packed(state.pdf_class, len(state.arcs), *(x for arc in state.arcs for x in arc)) for state in hmm]
    parts.append(_packed("</Topology>", "<Triples>", len(mdl.triples), *mdl.triples.ravel().tolist(), "</Triples>"))
    parts.append(_packed("<LogProbs>", mdl.log_probs, "</LogProbs>", "</TransitionModel>"))
    parts.append(_packed("<DIMENSION>", mdl.dims, "<NUMPDFS>", len(mdl.gmms)))
    for gmm in mdl.gmms:
        parts.append(_packed("<DiagGMM>", "<GCONSTS>", gmm.gconsts, "<WEIGHTS>", gmm.weights))
        parts.append(_packed("<MEANS_INVVARS>", gmm.means_invvars, "<INV_VARS>", gmm.inv_vars, "</DiagGMM>"))
    return b"".join(parts)
