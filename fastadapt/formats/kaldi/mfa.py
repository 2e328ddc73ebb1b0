"""The acoustic models of the Montreal Forced Aligner: Kaldi's files and metadata, in a zip archive or a folder."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from fastadapt.formats.kaldi import options
from fastadapt.formats.kaldi.objects import Mdl, parse_matrix, parse_mdl
from fastadapt.formats.kaldi.parts import Parts, assemble, parse_symbols
from fastadapt.formats.toolkits import MFA_ACOUSTIC, MFA_METAS, with_dictionary
from fastadapt.frontend.settings import FrontEnd, Pitch
from fastadapt.model.model import Model
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, naming, printable
from fastadapt.support.files import PathLike, json_or_none, opened
from fastadapt.support.saving import atomic_path

MAX_MEMBERS = 1000
MAX_UNPACKED_BYTES = 1 << 30  # All members count together.
_MAX_META_BYTES = 1 << 20

# MFA's name for each option maps to Kaldi's name, and to MFA's default.
_MFCC_OPTIONS = {
    "sample_frequency": ("sample-frequency", 16000),
    "frame_shift": ("frame-shift", 10),
    "frame_length": ("frame-length", 25),
    "dither": ("dither", 0),
    "preemphasis_coefficient": ("preemphasis-coefficient", 0.97),
    "num_mel_bins": ("num-mel-bins", 23),
    "low_frequency": ("low-freq", 20),
    "high_frequency": ("high-freq", 7800),
    "num_coefficients": ("num-ceps", 13),
    "use_energy": ("use-energy", False),
    "raw_energy": ("raw-energy", True),
    "cepstral_lifter": ("cepstral-lifter", 22),
}


def read_mfa_model(path: PathLike) -> Model:
    """The model, with its dictionary if that is found."""
    parts = parts_of(path)
    mdl = parts.parsed("final.mdl", parse_mdl)
    name = _meta_name(parts)
    meta = _meta(parts, name)
    features = _section(meta, "features")
    with naming(parts.path / name):
        front = replace(_front_end(features), pitch=_pitch(features, _scalar(meta, "version", "")))
    if "lda.mat" in parts:
        front = parts.parsed("lda.mat", lambda data: options.with_matrix(front, parse_matrix(data), None))
    text = parts.text("phones.txt")
    with naming(parts.path / ("phones.txt" if text else name)):
        symbols = parse_symbols(text) if text else _symbols(meta, mdl)
    model = assemble(parts, mdl, front, symbols, _scalar(meta, "optional_silence_phone", "sil"))
    source = Path(os.path.abspath(path))
    return with_dictionary(replace(model, source=str(source), info={"name": source.name}), _dictionary(source, meta))


def _dictionary(source: Path, meta: dict[str, Any]) -> Path | None:
    """The folder's own, of its default dialect if it has that; else one of the model's name, where MFA keeps it."""
    default = str(_section(meta, "dictionaries").get("default"))
    own = sorted(source.glob("dictionary/[!.]*.dict"), key=lambda path: (not path.stem.startswith(default), path))
    near = (place / f"{source.stem}.dict" for place in (source.parent, source.parent.parent / "dictionary"))
    return next(filter(os.path.isfile, (*own, *near)), None)


def parts_of(path: PathLike) -> Parts:
    """The files of a model's folder or archive."""
    if not os.path.isdir(path):
        return _Archive(path)
    own = Parts(path)
    return Parts(Path(path, MFA_ACOUSTIC)) if MFA_ACOUSTIC in own and "final.mdl" not in own else own


class _Archive(Parts):
    """A model's files in a zip archive: the members that lie beside final.mdl."""

    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        with self._open() as archive:
            members = archive.infolist()
        require(len(members) <= MAX_MEMBERS, f"{path}: it has {len(members)} members, and the limit is {MAX_MEMBERS}")
        require(
            sum(member.file_size for member in members) <= MAX_UNPACKED_BYTES,
            f"{path}: unpacked, it is larger than the limit of {MAX_UNPACKED_BYTES >> 20} MiB",
        )
        files = {PurePosixPath(m.filename.replace("\\", "/")): m for m in members if not m.filename.endswith("/")}
        folders = [name.parent for name in files if name.name == "final.mdl"]
        require(folders, f"{path}: this archive has no final.mdl; give one of MFA's acoustic models, not another kind")
        require(len(folders) == 1, f"{path}: this archive holds {len(folders)} models; make one for each")
        self.members = {name.name: m for name, m in files.items() if name.parent == folders[0] and name.name != ".."}

    def names(self) -> list[str]:
        return sorted(self.members)

    def __contains__(self, name: str) -> bool:
        return name in self.members

    def read(self, name: str) -> bytes:
        member = self.members[name]
        # Of the other methods, zipfile unpacks a whole block however large it turns out.
        plain = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) and not member.flag_bits & 1
        require(plain, f"{self.path}: {printable(name)} is encrypted or not deflated; zip the model again plainly")
        with self._open() as archive, archive.open(member) as file:
            return file.read(member.file_size + 1)

    @contextmanager
    def _open(self) -> Iterator[zipfile.ZipFile]:
        with opened(self.path, what="model") as file:
            try:
                with zipfile.ZipFile(file) as archive:
                    yield archive
            except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, OverflowError):
                raise InputError(f"{self.path}: the archive is truncated or damaged; download it again") from None


def write_archive(path: PathLike, files: Mapping[str, bytes]) -> None:
    """Zip the files in a folder of the archive's own name, where older versions of MFA look for them."""
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive:
        folder = Path(path).stem.encode(errors="replace").decode()
        for name, data in files.items():
            archive.writestr(f"{folder}/{name}", data)


def with_frame_shift(parts: Parts, front: FrontEnd) -> tuple[dict[str, bytes], float]:
    """The metadata file with the hop of `front`, and that in milliseconds.

    The shift is whole, as kalpy rounds it when it turns frames into times.
    """
    shift = max(round(1000 * front.hop / front.rate), 1)
    name = _meta_name(parts)
    require(name in parts, f"{parts.path}: the model has no metadata to hold the tempo; adapt with auto:tempo=false")
    _meta(parts, name)  # This only checks the file. It is read again below, with its types.
    text = parts.text(name)
    if name.endswith(".yaml"):
        import yaml

        try:
            meta = yaml.safe_load(text)
        except (yaml.YAMLError, ValueError):
            raise InputError(f"{parts.path / name}: it holds Python objects; adapt with auto:tempo=false") from None
        dump = partial(yaml.safe_dump, allow_unicode=True)
    else:
        meta = json.loads(text or "{}")
        dump = partial(json.dumps, ensure_ascii=False)
    meta["features"] = _section(meta, "features") | {"frame_shift": shift}
    return {name: dump(meta).encode(errors="backslashreplace")}, shift


def _meta_name(parts: Parts) -> str:
    return next((name for name in MFA_METAS if name in parts), MFA_METAS[0])


def _meta(parts: Parts, name: str) -> dict[str, Any]:
    text = parts.text(name)
    with naming(parts.path / name):
        require(len(text) <= _MAX_META_BYTES, f"it is larger than the limit of {_MAX_META_BYTES >> 20} MiB")
        meta = _yaml_or_none(text) if name.endswith(".yaml") else json_or_none(text or "{}")
        require(isinstance(meta, dict), "the metadata is damaged; download the model again")
    return meta


def _yaml_or_none(text: str) -> Any:
    import yaml

    try:  # The base loader builds no objects, and leaves phones such as `no` and `on` as text.
        return yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, ValueError, RecursionError):
        return None


def _section(meta: dict[str, Any], name: str) -> dict[str, Any]:
    return meta[name] if isinstance(meta.get(name), dict) else {}


def _scalar(table: dict[str, Any], name: str, default: object) -> str:
    value = table.get(name)
    require(not isinstance(value, list | dict), f"{name} must be a single value; download the model again")
    return str(default if value in (None, "null", "") else value)


def _flag(table: dict[str, Any], name: str, default: bool) -> bool:
    return options.by_name({name: _scalar(table, name, default)}).flag(name, default)


def _front_end(features: dict[str, Any]) -> FrontEnd:
    kind = _scalar(features, "type", _scalar(features, "feature_type", "mfcc"))
    require(kind == "mfcc", f"its features are {kind[:20]!r}; use a model of MFCCs")
    front = options.from_mfcc(
        " ".join(f"--{option}={_scalar(features, name, default)}" for name, (option, default) in _MFCC_OPTIONS.items())
    )
    means = _flag(features, "uses_cmvn", True)
    return replace(front, subtract_mean=means, speaker_mean=means)


def _pitch(features: dict[str, Any], version: str) -> Pitch | None:
    """The pitch features, which MFA adds after it takes out the cepstral mean. Old metadata gets MFA's defaults."""
    flag = partial(_flag, features)

    def number(name: str, default: float) -> float:
        return options.by_name({}).take(name, _scalar(features, name, default), float)

    if not flag("pitch", flag("use_pitch", False)):
        return None
    return Pitch(
        voicing=flag("use_voicing", True),
        normalized=flag("normalize_pitch", True),
        delta=flag("use_delta_pitch", False) or "" < version < "2.0.6",
        raw=not flag("normalize_pitch", True),
        low_hz=number("min_f0", 50),
        high_hz=number("max_f0", 800),
        penalty=number("penalty_factor", 0.1),
        step=number("delta_pitch", 0.005),
        centred=not flag("snip_edges", True),
    )


def _symbols(meta: dict[str, Any], mdl: Mdl) -> dict[int, str]:
    """The phone table of an archive that has none. MFA numbers the silences first, then the phones as sorted."""
    if mapping := _section(meta, "phone_mapping"):
        return parse_symbols("\n".join(f"{name} {_scalar(mapping, name, '')}" for name in mapping))
    listed = meta.get("phones")
    if not (isinstance(listed, list | dict) and all(isinstance(phone, str) and phone for phone in listed)):
        raise InputError("neither phones.txt nor a list of phones is in the model; download it again")
    count = int((mdl.hmm_of >= 0).sum())
    for suffixes in (["_B", "_E", "_I", "_S"], [""]):
        for silences in (["sil", "sp", "spn"], ["sil", "spn"]):
            names = [phone + suffix for phone in silences for suffix in dict.fromkeys(["", *suffixes])]
            names += [phone + suffix for phone in sorted(set(listed) - {*silences}) for suffix in suffixes]
            if len(names) == count:
                return dict(enumerate(names, 1))
    raise InputError(f"its {len(listed)} phones do not account for the {count} of final.mdl; download it again")
