"""final.mdl: Kaldi's HMM topologies, their transition probabilities, and a diagonal GMM for each pdf."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastadapt.formats.binary import DAMAGED
from fastadapt.formats.kaldi.stream import BINARY, Stream, packed
from fastadapt.model.mixtures import LARGEST, VARIANCE_FLOOR, Mixtures
from fastadapt.support.arrays import Array, require, within
from fastadapt.support.errors import InputError

MAX_PHONE_ID = 10_000
MAX_PADDED_VALUES = 1 << 27  # pdfs, times the Gaussians of the largest, times dimensions
NEURAL = "this is a neural model ({}), and fastadapt adapts GMMs; use the GMM system that it was aligned with"
_NOT_GMMS = {
    "<Nnet3>": NEURAL.format("nnet3 or chain"),
    "<Nnet>": NEURAL.format("nnet2"),
    "": f"it has no Gaussians: either it belongs to a neural model (nnet1), which fastadapt cannot adapt, or {DAMAGED}",
    **dict.fromkeys(["<SGMM>", "<SGMM2>"], "this is a subspace GMM (SGMM); use the plain GMM system before it"),
}
_LEAST_WEIGHT = 1e-10


class State(NamedTuple):
    """A state of an HMM. The last one emits nothing, and has the class -1."""

    pdf_class: int
    loop_class: int
    arcs: tuple[tuple[int, float], ...]  # target, and probability before training


class Gmm(NamedTuple):
    """One pdf as Kaldi stores it: (K,), (K,), (K, D) and (K, D)."""

    gconsts: Array
    weights: Array
    means_invvars: Array
    inv_vars: Array


@dataclass(frozen=True, eq=False)
class Mdl:
    """Attributes:
    hmms: the distinct topologies. hmm_of: the index into them by phone id, or -1.
    triples: (n, 3) rows of phone id, state and pdf.
    log_probs: by transition id. From 1 on, each triple takes one for every arc of its state.
    """

    hmms: tuple[tuple[State, ...], ...]
    hmm_of: Array
    triples: Array
    log_probs: Array
    gmms: tuple[Gmm, ...]

    @property
    def sizes(self) -> list[int]:
        return [len(gmm.weights) for gmm in self.gmms]

    @property
    def dims(self) -> int:
        return self.gmms[0].inv_vars.shape[1]

    def mixtures(self) -> Mixtures:
        """Smaller pdfs are padded with copies of their first Gaussian, which weigh nothing."""
        sizes = np.array(self.sizes)
        require(
            len(sizes) * int(sizes.max()) * self.dims <= MAX_PADDED_VALUES,
            f"{len(sizes)} pdfs of up to {sizes.max()} Gaussians exceed the limit of {MAX_PADDED_VALUES:,} values",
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
        """A pdf that has not changed keeps its very numbers."""
        old = self.mixtures()
        same = np.ones(len(self.gmms), bool)
        for name in ("means", "variances", "weights"):
            same &= (getattr(old, name) == getattr(new, name)).all(axis=(1, 2))
        gmms = (gmm if same[pdf] else _gmm(new, pdf, len(gmm.weights)) for pdf, gmm in enumerate(self.gmms))
        return replace(self, gmms=tuple(gmms))


def _gmm(mixtures: Mixtures, pdf: int, size: int) -> Gmm:
    weights = np.maximum(mixtures.weights[pdf, 0, :size], _LEAST_WEIGHT, dtype=np.float64)
    weights /= weights.sum()
    means = mixtures.means[pdf, :size]
    precisions = 1 / mixtures.variances[pdf, :size].astype(np.float64)
    gconsts = np.log(weights) - 0.5 * (np.log(2 * np.pi / precisions) + means * precisions * means).sum(axis=1)
    return Gmm(gconsts, weights, means * precisions, precisions)


def parse_mdl(data: bytes) -> Mdl:
    stream = Stream(data)
    if (first := stream.peek()) in ("<Nnet3>", "<Nnet>"):
        raise InputError(_NOT_GMMS[first])
    stream.token("<TransitionModel>")
    stream.token("<Topology>")
    hmms, hmm_of = _binary_topology(stream) if stream.binary else _text_topology(stream)
    width = 3 if stream.token("<Triples>", "<Tuples>") == "<Triples>" else 4
    triples = np.array([stream.integer() for _ in range(stream.length() * width)], np.int64).reshape(-1, width)
    stream.token("</Triples>", "</Tuples>")
    stream.token("<LogProbs>")
    log_probs = stream.vector()
    stream.token("</LogProbs>")
    stream.token("</TransitionModel>")
    if (kind := stream.peek()) in _NOT_GMMS:
        raise InputError(_NOT_GMMS[kind])
    require(
        width == 3 and all(state.pdf_class == state.loop_class for hmm in hmms for state in hmm),
        "its self-loops have pdfs of their own, as a chain model's do; use a model with plain HMMs",
    )
    stream.token("<DIMENSION>")
    dims = stream.integer()
    stream.token("<NUMPDFS>")
    gmms = tuple(_read_gmm(stream, dims) for _ in range(stream.length()))
    stream.finish()
    mdl = Mdl(hmms, hmm_of, triples, log_probs, gmms)
    _check(mdl)
    return mdl


def _binary_topology(stream: Stream) -> tuple[tuple[tuple[State, ...], ...], Array]:
    stream.integers()  # the phones, which the next table also gives
    hmm_of = stream.integers()
    count = stream.integer()
    two_classes = count == -1

    def state() -> State:
        pdf_class = stream.integer()
        loop_class = stream.integer() if two_classes else pdf_class
        return State(pdf_class, loop_class, tuple((stream.integer(), stream.real()) for _ in range(stream.length())))

    count = stream.length() if two_classes else count
    hmms = tuple(tuple(state() for _ in range(stream.length())) for _ in range(count))
    stream.token("</Topology>")
    return hmms, hmm_of


def _text_topology(stream: Stream) -> tuple[tuple[tuple[State, ...], ...], Array]:
    hmms: list[tuple[State, ...]] = []
    hmm_of = np.full(MAX_PHONE_ID + 1, -1)
    while stream.token("<TopologyEntry>", "</Topology>") == "<TopologyEntry>":
        stream.token("<ForPhones>")
        while stream.peek() != "</ForPhones>":
            phone = stream.integer()
            require(0 < phone <= MAX_PHONE_ID, f"the phone id {phone} is outside the limits of 1 to {MAX_PHONE_ID}")
            hmm_of[phone] = len(hmms)
        stream.token()
        states: list[State] = []
        while stream.token("<State>", "</TopologyEntry>") == "<State>":
            require(stream.integer() == len(states), f"its states are out of order, so {DAMAGED}")
            states.append(_text_state(stream))
        hmms.append(tuple(states))
    return tuple(hmms), hmm_of[: np.flatnonzero(hmm_of >= 0).max(initial=0) + 1]


def _text_state(stream: Stream) -> State:
    pdf_class = loop_class = -1
    arcs = []
    tokens = ("</State>", "<Transition>", "<PdfClass>", "<ForwardPdfClass>", "<SelfLoopPdfClass>")
    while (token := stream.token(*tokens)) != "</State>":
        if token == "<Transition>":
            arcs.append((stream.integer(), stream.real()))
        elif token == "<SelfLoopPdfClass>":
            loop_class = stream.integer()
        else:
            pdf_class = loop_class = stream.integer()
    return State(pdf_class, loop_class, tuple(arcs))


def _read_gmm(stream: Stream, dims: int) -> Gmm:
    stream.token("<DiagGMM>")
    stream.token("<GCONSTS>")
    gconsts = stream.vector()
    stream.token("<WEIGHTS>")
    weights = stream.vector()
    stream.token("<MEANS_INVVARS>")
    scaled = stream.matrix()
    stream.token("<INV_VARS>")
    precisions = stream.matrix()
    stream.token("</DiagGMM>")
    wanted = (len(weights), dims)
    for found in (scaled.shape, precisions.shape):
        require(found == wanted and scaled.size, f"a pdf has the shape {found} in place of {wanted}, so {DAMAGED}")
    return Gmm(gconsts, weights, scaled, precisions)


def _check(mdl: Mdl) -> None:
    broken = f"its HMMs do not fit together, so {DAMAGED}"
    require(mdl.gmms and len(mdl.triples) and 1 < len(mdl.hmm_of) <= MAX_PHONE_ID + 1, broken)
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
    parts = [BINARY, packed("<TransitionModel>", "<Topology>", np.flatnonzero(mdl.hmm_of >= 0), mdl.hmm_of)]
    parts.append(packed(len(mdl.hmms)))
    for hmm in mdl.hmms:
        parts.append(packed(len(hmm)))
        parts += [packed(state.pdf_class, len(state.arcs), *(x for arc in state.arcs for x in arc)) for state in hmm]
    parts.append(packed("</Topology>", "<Triples>", len(mdl.triples), *mdl.triples.ravel().tolist(), "</Triples>"))
    parts.append(packed("<LogProbs>", mdl.log_probs, "</LogProbs>", "</TransitionModel>"))
    parts.append(packed("<DIMENSION>", mdl.dims, "<NUMPDFS>", len(mdl.gmms)))
    for gmm in mdl.gmms:
        parts.append(packed("<DiagGMM>", "<GCONSTS>", gmm.gconsts, "<WEIGHTS>", gmm.weights))
        parts.append(packed("<MEANS_INVVARS>", gmm.means_invvars, "<INV_VARS>", gmm.inv_vars, "</DiagGMM>"))
    return b"".join(parts)
