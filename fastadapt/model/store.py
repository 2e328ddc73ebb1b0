"""The native file: a tree of registered dataclasses as one safetensors file with JSON metadata."""

import dataclasses
import json
import math
import mmap
import os
import weakref
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from fastadapt.model.schema import RECORDS, VERSION, migrated
from fastadapt.support import limits
from fastadapt.support.arrays import Array, require, trim_heap
from fastadapt.support.errors import InputError
from fastadapt.support.files import PathLike, first_bytes
from fastadapt.support.saving import atomic_path

MAX_HEADER_BYTES = 64 << 20
OVERWRITTEN = "the model's file, which holds its speaker bank, was overwritten while in use; load the model again"
_LEAST_RELEASED_BYTES = 256 << 10  # The pages of a smaller mapped array are not worth a system call to release.
_DTYPES = {"F64": "<f8", "F32": "<f4", "I64": "<i8", "I32": "<i4", "I16": "<i2", "U32": "<u4", "U8": "u1"}
_MULTIBYTE = set(_DTYPES.values()) - {"u1"}
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError, zlib.error)
_TYPES: dict[str, type] = {}
_RECORD_OF: dict[type, str] = {}
_LEAST_DEFLATED_BYTES = 2048  # Compressing a smaller array gains too little.

T = TypeVar("T")


def stored(record: str) -> Callable[[type[T]], type[T]]:
    """Allow a dataclass in files, as this record of the schema. Its __post_init__ validates a loaded one.

    Array fields named in its MAPPED attribute stay on disk until read, and it must check those itself.
    """

    def register(cls: Any) -> Any:
        names = RECORDS.setdefault(record, {})
        attributes = [field.name for field in dataclasses.fields(cls)]
        if lost := set(names.values()) - set(attributes):
            raise TypeError(f"{cls.__name__} lacks {sorted(lost)}, which the record {record} of schema.py names")
        names |= {name: name for name in attributes if name not in names.values()}
        _TYPES[record] = cls
        _RECORD_OF[cls] = record
        return cls

    return register


def checksum(*arrays: Array) -> int:
    value = 0
    for array in arrays:
        value = zlib.crc32(array.reshape(-1).view(np.uint8).data, value)
    return value


def _form(array: Array) -> str:
    """The type and shape again, where the content's checksum covers them."""
    return f"{array.dtype.str}{list(array.shape)}"


def _deflated(array: Array) -> Array:
    """The first bytes of all elements, then the second bytes, and so on, compressed."""
    planes = array.reshape(-1).view(np.uint8).reshape(-1, array.itemsize).T
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    return np.frombuffer(packer.compress(planes.tobytes()) + packer.flush(), np.uint8)


def _encode(value: Any, name: str, tensors: dict[str, Array], mapped: bool = False) -> Any:
    if callable(value):  # This part is loaded on first use.
        return _encode(value(), name, tensors)
    is_large = isinstance(value, np.ndarray) and value.nbytes > _LEAST_DEFLATED_BYTES
    # Only profiles are compressed, as there is one for each speaker, and none is mapped.
    if is_large and name.startswith("profile.") and value.dtype.str in _MULTIBYTE:
        data = _encode(_deflated(np.ascontiguousarray(value)), name, tensors)
        return {"deflated": data, "dtype": value.dtype.str, "shape": value.shape}
    if isinstance(value, np.ndarray):
        text = value.dtype.kind == "S"
        array = np.ascontiguousarray(unmapped(value) if mapped else value)
        tensors[name] = array = array.view(np.uint8).reshape(len(value), value.itemsize) if text else array
        return {"array": name, "text": text, "form": _form(array), "crc": None if mapped else checksum(array)}
    if dataclasses.is_dataclass(value):
        on_disk = getattr(value, "MAPPED", ())
        record = _RECORD_OF[type(value)]
        fields = {
            key: _encode(getattr(value, attribute), f"{name}.{key}", tensors, attribute in on_disk)
            for key, attribute in RECORDS[record].items()
        }
        return {"type": record, "fields": fields}
    if isinstance(value, Mapping):
        return {"items": {key: _encode(item, f"{name}.{key}", tensors) for key, item in value.items()}}
    if isinstance(value, tuple | list):
        return [_encode(item, f"{name}.{i}", tensors) for i, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def write(path: PathLike, value: object, *, cache: bool = False) -> None:
    """Save a stored dataclass. An existing file is replaced as `atomic_path` allows."""
    from safetensors import SafetensorError
    from safetensors.numpy import save_file

    tensors: dict[str, Array] = {}
    kind = _RECORD_OF[type(value)].lower()
    content = json.dumps(_encode(value, kind, tensors), allow_nan=False)
    metadata = {"format": "fastadapt", "version": str(VERSION), "kind": kind, "content": content}
    metadata["crc"] = str(zlib.crc32(content.encode()))
    with atomic_path(path, cache=cache) as temporary:
        temporary.touch()
        mode = temporary.stat().st_mode
        try:
            save_file(tensors, temporary, metadata)
        except SafetensorError as error:
            raise OSError(str(error)) from error
        temporary.chmod(mode)  # The safetensors package makes its files private.


class _MappedFile(mmap.mmap):
    """One of our files, mapped for reading."""

    descriptor: int
    first_stamp: tuple[int, int]

    @classmethod
    def of(cls, descriptor: int) -> "_MappedFile":
        file = cls(descriptor, 0, access=mmap.ACCESS_READ)
        file.descriptor = os.dup(descriptor)
        weakref.finalize(file, os.close, file.descriptor)
        file.first_stamp = file.stamp()
        return file

    def stamp(self) -> tuple[int, int]:
        status = os.fstat(self.descriptor)
        return status.st_size, status.st_mtime_ns

    def release(self, begin: int, size: int) -> None:
        if hasattr(mmap, "MADV_DONTNEED") and size > _LEAST_RELEASED_BYTES:
            start = begin // mmap.PAGESIZE * mmap.PAGESIZE
            self.madvise(mmap.MADV_DONTNEED, start, begin + size - start)


def _place(array: Array) -> tuple[_MappedFile, int] | None:
    """The file of a mapped array, and its offset there."""
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, memoryview) and isinstance(file := owner.obj, _MappedFile):
        return file, array.ctypes.data - np.frombuffer(file, np.uint8).ctypes.data
    return None


def release(*arrays: Array) -> None:
    """Let the pages of mapped arrays leave memory until they are read again. Other arrays are left alone."""
    for array in arrays:
        if place := _place(array):
            _MappedFile.release(*place, array.nbytes)


def fetched(array: Array) -> tuple[Array, bool]:
    """A contiguous array's values, and whether its file, if it is mapped, has been written to since it was opened.

    Touching the map of a file that was cut short kills the process, so the file is read instead. Windows, which has
    no such call, lets nobody cut a mapped file.
    """
    if not (array.size and hasattr(os, "preadv") and (place := _place(array))):
        return array, False
    file, offset = place
    values = np.empty_like(array)
    left = values.reshape(-1).view(np.uint8)
    while len(left) and (count := os.preadv(file.descriptor, [left.data], offset)):
        left = left[count:]
        offset += count
    return values, len(left) > 0 or file.stamp() != file.first_stamp


def unmapped(array: Array) -> Array:
    """The values that a mapped array had when it was loaded."""
    values, changed = fetched(array)
    require(not changed, OVERWRITTEN)
    return values


def _inflated(data: Array, dtype: str, shape: list[int]) -> Array:
    require(dtype in _MULTIBYTE, "an array has an unknown type")
    width = np.dtype(dtype).itemsize
    size = math.prod(shape) * width
    require(0 < size <= limits.MAX_FILE_BYTES, "an array has the wrong size")
    planes = np.frombuffer(zlib.decompressobj().decompress(data.data, size), np.uint8)
    return planes.reshape(width, -1).T.copy().view(dtype).reshape(shape)


def _build(record: str, fields: dict[str, Any]) -> Any:
    """A record's dataclass from its stored fields. A compact record gives the value that it stands for."""
    value = _TYPES[record](**{RECORDS[record][name]: value for name, value in fields.items()})
    return value.expanded() if hasattr(value, "expanded") else value


def _decode(node: Any, header: dict[str, Any], data: memoryview, copy: bool) -> Any:
    if isinstance(node, list):
        return tuple(_decode(item, header, data, copy) for item in node)
    if not isinstance(node, dict):
        return node
    if "items" in node:
        return {key: _decode(item, header, data, copy) for key, item in node["items"].items()}
    if "deflated" in node:
        return _inflated(_decode(node["deflated"], header, data, copy), node["dtype"], node["shape"])
    if "type" in node:
        fields = {key: _decode(item, header, data, copy) for key, item in node["fields"].items()}
        version = int(header["__metadata__"]["version"])
        return _build(node["type"], migrated(version, node["type"], fields, _build))
    entry = header[node["array"]]
    dtype = np.dtype(_DTYPES[entry["dtype"]])
    begin, end = entry["data_offsets"]
    require(0 <= begin <= end <= len(data), "it is cut short")
    require(end - begin == math.prod(entry["shape"]) * dtype.itemsize, f"{node['array']} has the wrong size")
    flat = np.frombuffer(data[begin:end], dtype)
    if flat.nbytes > _LEAST_RELEASED_BYTES and (place := _place(flat)):
        # Once the array is dropped its pages leave memory, though the rest of the file is in use.
        weakref.finalize(flat, _MappedFile.release, *place, flat.nbytes).atexit = False
    array = flat.reshape(entry["shape"])
    require(_form(array) == node["form"], f"{node['array']} has the wrong type or shape")
    if node["crc"] is not None:
        if copy:  # A user's file may be overwritten in place, which must not change or crash a loaded model.
            array = array.copy()
        require(checksum(array) == node["crc"], f"{node['array']} fails its checksum")
    return array.view(f"S{array.shape[1]}")[:, 0] if node["text"] else array


def _open(path: PathLike) -> tuple[dict[str, Any], memoryview] | None:
    """The header and the data of a fastadapt file, or None for any other file.

    The header is read here because the safetensors package only hands out copies, not memory maps.
    """
    with open(path, "rb") as file:
        size = int.from_bytes(file.read(8), "little")
        if not 2 <= size <= MAX_HEADER_BYTES or b'"__metadata__"' not in (text := file.read(size)):
            return None
        header = json.loads(text)
        if header["__metadata__"].get("format") != "fastadapt":
            return None
        return header, memoryview(_MappedFile.of(file.fileno()))[8 + size :]


def is_stored(path: PathLike) -> bool:
    """Whether a file starts like one of ours, whole or damaged."""
    return first_bytes(path, 64)[8:].startswith(b'{"__metadata__"')


def read(path: PathLike, *kinds: type[T], copy: bool = True) -> T:
    """Load and validate a file that holds one of `kinds`. Without `copy`, its arrays stay memory-mapped."""
    names = [_RECORD_OF[kind].lower() for kind in kinds]
    wanted = " or ".join(names)
    try:
        if (opened := _open(path)) is None:
            problem = f"not a fastadapt {wanted}; check the path, or make the file again if it is damaged"
        elif int((metadata := opened[0]["__metadata__"])["version"]) > VERSION:
            problem = f"written in format {int(metadata['version'])} by a newer fastadapt; upgrade to open it"
        elif metadata["kind"] not in names:
            problem = f"this is a {metadata['kind']!r} file where a {wanted} is needed; check the arguments"
        else:
            require(zlib.crc32(metadata["content"].encode()) == int(metadata["crc"]), "its header is altered")
            value = _decode(json.loads(metadata["content"]), *opened, copy)
            require(isinstance(value, kinds), "its content is of another kind")
            release(np.frombuffer(opened[1], np.uint8))  # The checks read it all, and few jobs do so again.
            return value
    except OSError as error:
        problem = f"cannot read the {wanted} ({error.strerror or error}); check the path"
    except _MALFORMED as error:
        cause = error if isinstance(error, InputError) else "its header is cut short or malformed"
        problem = f"damaged {wanted} ({cause}); restore it from a copy or make it again"
    raise InputError(f"{path}: {problem}")


def cached(path: PathLike, kind: type[T], make: Callable[[], T], *, copy: bool = True) -> T:
    """What the file holds; if it is missing or damaged, what `make` gives, saved there if possible."""
    with suppress(InputError):
        return read(path, kind, copy=copy)
    value = make()
    trim_heap()
    with suppress(InputError):
        write(path, value, cache=True)
    return value
