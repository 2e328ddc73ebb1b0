"""The files of a Sphinx model's parameters.

Means, variances, weights, transitions and the feature transform are "s3" files: a header, a shape, floats and a
checksum. `sendump` holds the weights quantised to costs. `mdef` says which senones each triphone has.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fastadapt.formats.parsing import DAMAGED, MISFIT, Cursor
from fastadapt.model.mixtures import LARGEST, MAX_STREAMS
from fastadapt.model.topology import BEGIN, END, MAX_PHONES, MAX_STATES, SINGLE
from fastadapt.support.arrays import Array, require, within
from fastadapt.support.errors import InputError, naming
from fastadapt.support.files import read_bytes, read_text

_S3_BYTE_ORDER_MARK = 0x11223344
_S3_HEADER = b"s3\nversion 1.0\nchksum0 yes\n      endhdr\n"  # The spaces align the numbers that follow.

UNIT = 1024 * math.log(1.0001)  # One unit of PocketSphinx's scores is this many nats.
_MAX_COST_UNITS = 159  # PocketSphinx clips the cost of a weight here.
_SENDUMP_SHAPE_KEYS = ("feature_count", "mixture_count", "model_count")

_MDEF_POSITIONS = {letter: position for position, letter in enumerate("ibes")}
_MAX_SENONES = 1 << 16  # A binary mdef numbers its senones in 16 bits.
_MDEF_ENTRY = np.dtype([("sequence", "u4"), ("matrix", "u4"), ("context", "u1", 4)])


def require_shape(path: Path, found: tuple[int, ...], wanted: tuple[int, ...], other: str) -> None:
    """Refuse a file whose shape is not the one that the file named `other` implies."""
    require(found == wanted, f"{path}: its shape {found} does not fit the {wanted} of {other}; {MISFIT}")


def read_table(path: Path) -> Array:
    """The float32 counts or probabilities of mixture_weights or transition_matrices, in three dimensions."""
    with _s3_file(path) as body:
        values = _s3_values(body, body.counts(3))
        require(values.min() >= 0, f"a count is negative, so {DAMAGED}")
        return values


def table_bytes(values: Array) -> bytes:
    """The file that `read_table` reads."""
    return _s3_bytes(values.shape, values)


def read_gaussians(path: Path) -> tuple[Array, tuple[int, ...]]:
    """Means or variances (codebooks, densities, dims), and the lengths of the streams."""
    with _s3_file(path) as body:
        books, count, densities = body.counts(3)
        require(count <= MAX_STREAMS, f"it has {count} feature streams, and the limit is {MAX_STREAMS}")
        streams = body.counts(count)
        values = _s3_values(body, (books, densities * sum(streams)))
        parts = np.split(values, densities * np.cumsum(streams[:-1], dtype=int), axis=1)
        return np.concatenate([part.reshape(books, densities, -1) for part in parts], axis=2), tuple(streams)


def gaussian_bytes(values: Array, streams: tuple[int, ...]) -> bytes:
    """The file that `read_gaussians` reads."""
    books, densities, _ = values.shape
    parts = np.split(values, np.cumsum(streams[:-1], dtype=int), axis=2)
    return _s3_bytes((books, len(streams), densities, *streams), np.hstack([p.reshape(books, -1) for p in parts]))


def read_transform(path: Path) -> Array:
    """The LDA or MLLT matrix (dims, raw dims). Of several, Sphinx uses the first."""
    with _s3_file(path, "feature transform") as body:
        matrix = _s3_values(body, body.counts(3))[0]
        require(within(matrix, -1e4, 1e4), f"a value is huge, so {DAMAGED}")
        return matrix


def transform_bytes(matrix: Array) -> bytes:
    """The file that `read_transform` reads."""
    return table_bytes(matrix[None]).replace(b"version 1.0", b"version 0.1", 1)


@contextmanager
def _s3_file(path: Path, what: str = "Sphinx parameter") -> Iterator[Cursor]:
    """What lies between the byte-order word and the checksum, once that is verified. Errors name the file."""
    data = read_bytes(path, what=what)
    with naming(path):
        end = re.search(rb"endhdr\n(\x11\x22\x33\x44|\x44\x33\x22\x11)", data[:65536])
        if not (data.startswith(b"s3\n") and end):
            raise InputError(f"it has no s3 header, so it is of another kind or {DAMAGED}")
        body = Cursor(data, end.end(), big_endian=end[1][0] == 0x11)
        if b"chksum0" in data[: end.start()].split():
            words = body.array("u4", (len(data) - end.end()) // 4)
            require(len(words) and _s3_checksum(words[:-1]) == words[-1], f"it fails its checksum, so {DAMAGED}")
            body = Cursor(data[:-4], end.end(), big_endian=body.big_endian)
        yield body


def _s3_values(body: Cursor, shape: Sequence[int]) -> Array:
    require(0 < body.count() == math.prod(shape), f"its counts disagree, so {DAMAGED}")
    values = body.array("f4", math.prod(shape)).astype(np.float32)
    body.finish()
    require(within(values, -LARGEST, LARGEST), "it holds a value that is not finite; use an undamaged model")
    return values.reshape(shape)


def _s3_bytes(shape: Sequence[int], values: Array) -> bytes:
    words = np.concatenate([np.array([*shape, values.size], "<u4"), values.astype("<f4").ravel().view("<u4")])
    parts = (_S3_BYTE_ORDER_MARK.to_bytes(4, "little"), words.tobytes(), _s3_checksum(words).to_bytes(4, "little"))
    return _S3_HEADER + b"".join(parts)


def _s3_checksum(words: Array) -> int:
    total = 0
    for word in words.astype(np.uint32).data:  # Each carry depends on all before it, so NumPy cannot help.
        total = ((total << 20 | total >> 12) + word) & 0xFFFFFFFF
    return total


def read_sendump(path: Path, senones: int, streams: int, densities: int) -> Array:
    """The costs (senones, streams, densities) as uint8: minus the log of each weight, in UNITs."""
    data = read_bytes(path, what="Sphinx weights")
    with naming(path):
        cursor = Cursor(data, big_endian=not 0 < int.from_bytes(data[:4], "little") < 1000)
        settings = {}
        while length := cursor.count():
            if found := re.fullmatch(rb"([a-z_]+) ([0-9]{1,9})\0?", cursor.take(length)):
                settings[found[1].decode()] = int(found[2])
        shape = streams, densities, senones
        misfit = f"its shape {{}} does not fit the {shape} of mdef and means; {MISFIT}"
        stated = tuple(settings.get(key, size) for key, size in zip(_SENDUMP_SHAPE_KEYS, shape, strict=True))
        require(stated == shape, misfit.format(stated))
        packing = settings.get("cluster_count", 0), settings.get("cluster_bits", 8)
        if packing == (0, 8):
            rows, columns = cursor.counts(2)
            fits = rows == densities and columns >= senones  # Old files pad their rows.
            require(fits, misfit.format((streams, rows, columns)))
            costs = cursor.array("u1", streams * densities * columns)
        else:
            require(packing in ((15, 4), (16, 4)), f"it has clusters of an unknown kind, or {DAMAGED}")
            table = cursor.array("u1", 16)
            pairs = cursor.array("u1", streams * densities * ((senones + 1) // 2))
            costs = table[np.column_stack([pairs & 15, pairs >> 4])]
        cursor.finish()
        return costs.reshape(streams, densities, -1)[..., :senones].transpose(2, 0, 1)


def sendump_bytes(weights: Array) -> bytes:
    """The 8-bit file for weights (senones, streams, densities)."""
    costs = weights_as_costs(weights).transpose(1, 2, 0)
    settings = [f"{key} {size}" for key, size in zip(_SENDUMP_SHAPE_KEYS, costs.shape, strict=True)]
    strings = [text.encode() + b"\0" for text in ("sendump", "written by fastadapt", *settings)]
    header = b"".join(len(text).to_bytes(4, "little") + text for text in strings)
    return header + np.array([0, *costs.shape[1:]], "<u4").tobytes() + costs.tobytes()


def weights_as_costs(weights: Array) -> Array:
    """Weights as the costs that PocketSphinx would make of them."""
    costs = np.ceil(np.log(np.maximum(weights, 1e-30), dtype=np.float64) / -UNIT)
    return costs.clip(0, _MAX_COST_UNITS).astype(np.uint8)


@dataclass(frozen=True)
class Definition:
    """What an mdef file says about P base phones and T triphones.

    Attributes:
        phones: P names.
        filler: (P,) which phones are not speech.
        matrix: (P,) each phone's transition matrix, which PocketSphinx uses for its triphones too.
        triphones: (T, 4) position, phone, left and right.
        states: (P + T, N) senones, base phones first.
        senones: how many there are.
    """

    phones: tuple[str, ...]
    filler: Array
    matrix: Array
    triphones: Array
    states: Array
    senones: int

    def __post_init__(self) -> None:
        count = len(self.phones)
        require(count <= MAX_PHONES, f"it has {count} phones, and the limit is {MAX_PHONES}")
        require(self.senones <= _MAX_SENONES, f"it has {self.senones} senones, and the limit is {_MAX_SENONES}")
        require("SIL" in self.phones, "it has no phone SIL; use a model with one")
        require(len(set(self.phones)) == count, f"two phones have one name, so {DAMAGED}")
        require(
            within(self.triphones[:, 0], 0, 3)
            and within(self.triphones[:, 1:], 0, count - 1)
            and within(self.states, 0, self.senones - 1),
            f"it refers to a phone or senone that it lacks, so {DAMAGED}",
        )

    @property
    def silence(self) -> int:
        return self.phones.index("SIL")

    @property
    def base(self) -> Array:
        """(P + T,) the base phone of each row of `states`."""
        return np.concatenate([np.arange(len(self.phones)), self.triphones[:, 1]])

    def first_use(self) -> tuple[Array, Array]:
        """The phone and the state position where each senone first occurs; (0, 0) if it never does."""
        used, at = np.unique(self.states, return_index=True)
        first = np.zeros(self.senones, np.int64)
        first[used] = at
        row, position = np.divmod(first, self.states.shape[1])
        return self.base[row], position

    def hmms(self) -> tuple[Array, Array, Array]:
        """Topology's `context`, `units` and `unit_phone`."""
        rows = np.column_stack([self.base, self.states]).astype(">u4")  # Big-endian bytes sort by phone.
        whole = rows.view(f"V{rows[0].nbytes}").ravel()
        _, first, unit = np.unique(whole, return_index=True, return_inverse=True)
        return unit.astype(np.int32)[self._nearest()], rows[first, 1:], rows[first, 0]

    def _nearest(self) -> Array:
        """The row of `states` that PocketSphinx takes for each (position, phone, left, right)."""
        count = len(self.phones)
        silence = self.silence
        alone = np.arange(count, dtype=np.int32).reshape(1, -1, 1, 1)
        if not len(self.triphones):
            return alone
        table = np.full((4, count, count, count), -1, np.int32)
        table[tuple(self.triphones.T)] = np.arange(count, len(self.states))
        as_context = np.where(self.filler, silence, np.arange(count))
        table = table[:, :, as_context][..., as_context]
        for other in table.copy():  # First fall back on the same neighbours at another position in the word.
            table = np.where(table < 0, other, table)
        at_edge = table.copy()  # Then fall back on silence in place of the neighbouring words.
        at_edge[BEGIN] = table[BEGIN, :, silence, None, :]
        at_edge[END] = table[END, :, :, silence, None]
        at_edge[SINGLE] = table[SINGLE, :, silence, silence, None, None]
        return np.where(table >= 0, table, np.where(at_edge >= 0, at_edge, alone))


def read_mdef(path: Path) -> Definition:
    """Read a model definition in its binary or text form."""
    data = read_bytes(path, what="Sphinx model definition")
    text = None if data[:4] in (b"BMDF", b"FDMB") else read_text(path, what="Sphinx model definition")
    with naming(path):
        return _binary_mdef(data) if text is None else _text_mdef(text)


def _binary_mdef(data: bytes) -> Definition:
    cursor = Cursor(data, 4, big_endian=data[:4] == b"FDMB")
    version, description = cursor.counts(2)
    require(version <= 1, f"it has the unknown version {version}; convert it to text")
    cursor.take(description)
    count, total, states, _, senones, _, sequences, _, nodes, _ = cursor.counts(10)
    _check_states(states)
    require(count <= min(total, MAX_PHONES), f"it has over {MAX_PHONES} phones, or {DAMAGED}")
    names = data[cursor.at :].split(b"\0", count)[:count]
    cursor.take((sum(map(len, names)) + count + 3) // 4 * 4)
    cursor.take(8 * nodes)  # Skip the search tree, which only repeats the entries.
    entries = cursor.array(_MDEF_ENTRY, total)
    require(
        cursor.count() == sequences * states and within(entries["sequence"], 0, sequences - 1),
        f"its counts disagree, so {DAMAGED}",
    )
    table = cursor.array("u2", sequences * states).reshape(sequences, states)
    cursor.finish()
    return Definition(
        phones=tuple(name.decode(errors="replace") for name in names),
        filler=entries["context"][:count, 0] > 0,
        matrix=entries["matrix"][:count],
        triphones=entries["context"][count:],
        states=table[entries["sequence"]],
        senones=senones,
    )


def _text_mdef(text: str) -> Definition:
    lines = [fields for line in text.split("\n") if (fields := line.split()) and fields[0][0] != "#"]
    require(lines[:1] == [["0.3"]], f"it is not a model definition of version 0.3, or {DAMAGED}")
    rows = lines[7:]
    try:
        counts = {name: int(number) for number, name in lines[1:7]}
        count = counts["n_base"]
        senones = counts["n_tied_state"]
        if not 0 < count <= len(rows) == count + counts["n_tri"] or any(row[-1] != "N" for row in rows):
            raise ValueError
        index = {row[0]: number for number, row in enumerate(rows[:count])}
        triphones = [(_MDEF_POSITIONS[r[3]], index[r[0]], index[r[1]], index[r[2]]) for r in rows[count:]]
        matrix = np.array([row[5] for row in rows[:count]], np.int32)
        states = np.array([row[6:-1] for row in rows], np.int32)
    except (ValueError, LookupError, OverflowError):
        raise InputError(f"its rows do not fit its header or each other, so {DAMAGED}") from None
    _check_states(states.shape[1])
    return Definition(
        phones=tuple(row[0] for row in rows[:count]),
        filler=np.array([row[4] == "filler" for row in rows[:count]]),
        matrix=matrix,
        triphones=np.array(triphones, np.int32).reshape(-1, 4),
        states=states,
        senones=senones,
    )


def _check_states(states: int) -> None:
    require(
        0 < states <= MAX_STATES,
        f"its phones must all have the same number of states, at most {MAX_STATES}; use another model",
    )
