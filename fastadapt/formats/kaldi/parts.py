"""The files that Kaldi's model folders and MFA's archives have in common, as a Model."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from fastadapt.formats.kaldi.hmms import build_topology
from fastadapt.formats.kaldi.mdl import Mdl, parse_mdl
from fastadapt.formats.kaldi.stream import Stream
from fastadapt.formats.kaldi.tree import parse_tree
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.mixtures import LARGEST
from fastadapt.model.model import Model
from fastadapt.model.voice import ADULTS
from fastadapt.support.arrays import Array, require, within
from fastadapt.support.errors import InputError, naming, warn
from fastadapt.support.files import PathLike, decoded, read_bytes
from fastadapt.text.lexicon import Lexicon

T = TypeVar("T")

LANGUAGE_SCALE = 1.25  # at the usual language weight, Kaldi's models insert words
VARIANCE_SMOOTHING = 0.5  # Kaldi does none


class Parts:
    """A model's files by name. This class finds them in a folder."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(os.path.abspath(path))

    def names(self) -> list[str]:
        return sorted(file.name for file in self.path.glob("*") if file.is_file())

    def __contains__(self, name: str) -> bool:
        return os.path.lexists(self.path / name)  # a broken link must not pass for a part that is left out

    def read(self, name: str) -> bytes:
        return read_bytes(self.path / name, what="model")

    def parsed(self, name: str, parse: Callable[[bytes], T]) -> T:
        require(name in self, f"{self.path}: the model lacks {name}; copy it again, whole")
        data = self.read(name)
        with naming(self.path / name):
            return parse(data)

    def text(self, name: str) -> str:
        """Nothing, if there is no such file."""
        return decoded(self.read(name), self.path / name, what="model") if name in self else ""


def parse_matrix(data: bytes) -> Array:
    stream = Stream(data)
    matrix = stream.matrix()
    stream.finish()
    return matrix


def parse_symbols(text: str) -> dict[int, str]:
    """The names in a phones.txt, by id."""
    symbols = {}
    for number, line in enumerate(text.split("\n"), 1):
        if fields := line.split():
            usable = len(fields) == 2 and fields[1].isdecimal() and len(fields[1]) < 10
            require(usable and int(fields[1]) not in symbols, f"line {number} is not a phone and its own id")
            symbols[int(fields[1])] = fields[0]
    return symbols


def assemble(parts: Parts, mdl: Mdl, front: FrontEnd, symbols: Mapping[int, str], silence: str | None) -> Model:
    """The model whose final.mdl is `mdl`, with an empty lexicon.

    A SAT model decodes with its alignment model, and keeps final.mdl as the Gaussians that adaptation moves.
    """
    with naming(parts.path / "final.mdl"):
        require(
            mdl.dims == front.dims,
            f"its Gaussians have {mdl.dims} dimensions, and the features have {front.dims};"
            " check the MFCC and pitch options, and that the LDA matrix is there if the model has one",
        )
        mixtures = mdl.mixtures()
    canonical = None
    if "final.alimdl" in parts:
        first = parts.parsed("final.alimdl", parse_mdl)
        with naming(parts.path / "final.alimdl"):
            shapes = [(len(each.gmms), each.dims) for each in (first, mdl)]
            require(shapes[0] == shapes[1], "its pdfs and dimensions are {}, and final.mdl's are {}".format(*shapes))
            canonical = mixtures if first.sizes == mdl.sizes else None
            mixtures = first.mixtures()
        if canonical is None:
            warn(f"{parts.path}: the Gaussians of final.alimdl and final.mdl do not pair up, so only the first is used")
    tree = parts.parsed("tree", parse_tree)
    with naming(parts.path):
        topology = build_topology(mdl, tree, symbols, silence)
        require(
            set(mdl.triples[:, 2].tolist()) >= set(topology.units[topology.units >= 0].tolist())
            and topology.senones == len(mdl.gmms),
            f"the tree has {topology.senones} pdfs and final.mdl has {len(mdl.gmms)}; use the files of one model",
        )
        return Model(
            front,
            topology,
            mixtures,
            Lexicon.from_entries([]).for_phones(topology.phones, name=""),
            occupancy=_occupancy(parts, len(mdl.gmms)),
            canonical=canonical,
            source=str(parts.path),
            voice=ADULTS,
            fixed_filter_bank=True,
            source_frame_rate=front.frame_rate,
            language_scale=LANGUAGE_SCALE,
            variance_smoothing=VARIANCE_SMOOTHING,
            info={"name": parts.path.name},
        )


def _occupancy(parts: Parts, pdfs: int) -> Array | None:
    """The training frames of each pdf. Kaldi does not decode with them, so a bad file only goes unused."""
    with suppress(InputError):
        frames = parts.parsed("final.occs", lambda data: Stream(data).vector())
        if frames.shape == (pdfs,) and within(frames, 0, LARGEST):
            return frames
    return None
