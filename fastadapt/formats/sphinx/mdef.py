"""`mdef`, binary or text: the phones, and the senones of each in each context."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fastadapt.formats.binary import DAMAGED, Cursor
from fastadapt.model.topology import BEGIN, END, MAX_PHONES, MAX_STATES, SINGLE
from fastadapt.support.arrays import Array, require, within
from fastadapt.support.errors import InputError, naming
from fastadapt.support.files import read_bytes, read_text

_POSITIONS = {letter: position for position, letter in enumerate("ibes")}
_MAX_SENONES = 1 << 16  # the binary form numbers them in 16 bits
_ENTRY = np.dtype([("sequence", "u4"), ("matrix", "u4"), ("context", "u1", 4)])


@dataclass(frozen=True)
class Definition:
    """P base phones and T triphones.

    Attributes:
        phones: P names. filler: (P,) which are not speech. matrix: (P,) their transition matrices, which
            PocketSphinx uses for their triphones too.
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
        rows = np.column_stack([self.base, self.states]).astype(">u4")  # as bytes, these sort by phone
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
        for other in table.copy():  # the same neighbours at another position in the word
            table = np.where(table < 0, other, table)
        at_edge = table.copy()  # silence in place of the neighbouring words
        at_edge[BEGIN] = table[BEGIN, :, silence, None, :]
        at_edge[END] = table[END, :, :, silence, None]
        at_edge[SINGLE] = table[SINGLE, :, silence, silence, None, None]
        return np.where(table >= 0, table, np.where(at_edge >= 0, at_edge, alone))


def read_mdef(path: Path) -> Definition:
    data = read_bytes(path, what="Sphinx model definition")
    text = None if data[:4] in (b"BMDF", b"FDMB") else read_text(path, what="Sphinx model definition")
    with naming(path):
        return _from_binary(data) if text is None else _from_text(text)


def _check_states(states: int) -> None:
    require(
        0 < states <= MAX_STATES,
        f"its phones must all have the same number of states, at most {MAX_STATES}; use another model",
    )


def _from_binary(data: bytes) -> Definition:
    cursor = Cursor(data, 4, big_endian=data[:4] == b"FDMB")
    version, description = cursor.counts(2)
    require(version <= 1, f"it has the unknown version {version}; convert it to text")
    cursor.take(description)
    count, total, states, _, senones, _, sequences, _, nodes, _ = cursor.counts(10)
    _check_states(states)
    require(count <= min(total, MAX_PHONES), f"it has over {MAX_PHONES} phones, or {DAMAGED}")
    names = data[cursor.at :].split(b"\0", count)[:count]
    cursor.take((sum(map(len, names)) + count + 3) // 4 * 4)
    cursor.take(8 * nodes)  # a search tree, which repeats the entries
    entries = cursor.array(_ENTRY, total)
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


def _from_text(text: str) -> Definition:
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
        triphones = [(_POSITIONS[r[3]], index[r[0]], index[r[1]], index[r[2]]) for r in rows[count:]]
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
