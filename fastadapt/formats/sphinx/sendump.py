"""`sendump`: mixture weights as one-byte costs."""

import math
import re
from pathlib import Path

import numpy as np

from fastadapt.formats.binary import DAMAGED, Cursor
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import naming
from fastadapt.support.files import read_bytes

UNIT = 1024 * math.log(1.0001)  # nats in one unit of a PocketSphinx score
_HIGHEST_COST = 159
_KEYS = ("feature_count", "mixture_count", "model_count")


def read_costs(path: Path, senones: int, streams: int, densities: int) -> Array:
    """Uint8 (senones, streams, densities): minus the log of each weight, in UNITs."""
    data = read_bytes(path, what="Sphinx weights")
    with naming(path):
        cursor = Cursor(data, big_endian=not 0 < int.from_bytes(data[:4], "little") < 1000)
        settings = {}
        while length := cursor.count():
            if found := re.fullmatch(rb"([a-z_]+) ([0-9]{1,9})\0?", cursor.take(length)):
                settings[found[1].decode()] = int(found[2])
        shape = streams, densities, senones
        misfit = f"its shape {{}} does not fit the {shape} of mdef and means; use the files of one model together"
        stated = tuple(settings.get(key, size) for key, size in zip(_KEYS, shape, strict=True))
        require(stated == shape, misfit.format(stated))
        packing = settings.get("cluster_count", 0), settings.get("cluster_bits", 8)
        if packing == (0, 8):
            rows, columns = cursor.counts(2)
            fits = rows == densities and columns >= senones  # old files pad their rows
            require(fits, misfit.format((streams, rows, columns)))
            costs = cursor.array("u1", streams * densities * columns)
        else:
            require(packing in ((15, 4), (16, 4)), f"it has clusters of an unknown kind, or {DAMAGED}")
            table = cursor.array("u1", 16)
            pairs = cursor.array("u1", streams * densities * ((senones + 1) // 2))
            costs = table[np.column_stack([pairs & 15, pairs >> 4])]
        cursor.finish()
        return costs.reshape(streams, densities, -1)[..., :senones].transpose(2, 0, 1)


def quantised(weights: Array) -> Array:
    """Weights as the costs that PocketSphinx would make of them."""
    costs = np.ceil(np.log(np.maximum(weights, 1e-30), dtype=np.float64) / -UNIT)
    return costs.clip(0, _HIGHEST_COST).astype(np.uint8)


def sendump_bytes(weights: Array) -> bytes:
    """The 8-bit file for weights (senones, streams, densities)."""
    costs = quantised(weights).transpose(1, 2, 0)
    settings = [f"{key} {size}" for key, size in zip(_KEYS, costs.shape, strict=True)]
    strings = [text.encode() + b"\0" for text in ("sendump", "written by fastadapt", *settings)]
    header = b"".join(len(text).to_bytes(4, "little") + text for text in strings)
    return header + np.array([0, *costs.shape[1:]], "<u4").tobytes() + costs.tobytes()
