"""The files of a Sphinx model that describe its features: feat.params or its JSON form, and feature_transform."""

import json
import os
import re
from pathlib import Path
from typing import Any

from fastadapt.formats.sphinx import s3
from fastadapt.formats.sphinx.feat_params import DECODER_OPTIONS, from_sphinx, made_for_sphinxbase
from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, naming
from fastadapt.support.files import read_text
from fastadapt.support.messages import listing

JSON_NAME = "feat_params.json"  # SoundSwallower's


def settings_file(folder: Path) -> Path:
    only_json = os.path.lexists(folder / JSON_NAME) and not os.path.lexists(folder / "feat.params")
    return folder / (JSON_NAME if only_json else "feat.params")


def read_front_end(folder: Path) -> tuple[FrontEnd, dict[str, Any]]:
    """The front end, and facts about it for the model's info."""
    path = settings_file(folder)
    settings = read_settings(path)
    notes = []
    if passed := [f"-{name}" for name in settings if name in DECODER_OPTIONS]:
        notes.append(f"passed over the decoder options {listing(passed)} in {path.name}")
    reason = f"as {path.name} says" if "remove_noise" in settings else "as in PocketSphinx 5"
    if path.name != JSON_NAME and made_for_sphinxbase(settings):
        settings["remove_noise"] = "yes"
        reason = "as in sphinxbase"
        notes.append(
            "noise removal is on, as in sphinxbase, whose time the model's settings are from;"
            " to follow PocketSphinx 5, add -remove_noise no to feat.params"
        )
    with naming(path):
        front = from_sphinx({name: value for name, value in settings.items() if name != "svspec"})
        file = folder / "feature_transform"
        require(
            "lda" not in settings or os.path.lexists(file),
            "it has the setting -lda; copy the file that it names into the folder, as feature_transform",
        )
    transform = None
    if os.path.lexists(file):
        transform = s3.read_transform(file)
        wanted = (min(len(transform), front.raw_dims), front.raw_dims)
        require(
            transform.shape == wanted,
            f"{file}: its shape {transform.shape} does not fit the {wanted} of {path.name};"
            " use the files of one model together",
        )
    with naming(path):
        front = from_sphinx(settings, transform)
    facts: dict[str, Any] = {"noise_removal": f"{'on' if front.remove_noise else 'off'}, {reason}"}
    return front, facts | ({"notes": tuple(notes)} if notes else {})


def lines_of(path: Path, what: str) -> list[list[str]]:
    """The fields of each line of an optional text file, without comments."""
    lines = read_text(path, what=what).split("\n") if os.path.lexists(path) else []
    return [fields for line in lines if (fields := line.split()) and not fields[0].startswith(("#", ";;"))]


def read_settings(path: Path) -> dict[str, str]:
    """The settings in either form, with keys that lack the dash."""
    text = " ".join(field for line in lines_of(path, "front-end settings") for field in line)
    with naming(path):
        if text.startswith("{") or path.name == JSON_NAME:
            return _from_json(text)
        fields = re.findall(r'"[^"]*"|\S+', text)
        names = fields[::2]
        values = fields[1::2]
        require(
            len(names) == len(values) and all(name[0] == "-" for name in names),
            "each setting must be a pair such as -nfilt 25; correct the file",
        )
    return {name[1:]: value for name, value in zip(names, values, strict=True)}


def _from_json(text: str) -> dict[str, str]:
    try:
        table = json.loads(text)
    except (ValueError, RecursionError):
        table = None
    if not isinstance(table, dict) or any(isinstance(value, list | dict) for value in table.values()):
        raise InputError('it must be a JSON object of settings, such as {"nfilt": 25}; correct the file')
    spelled = {name: ("no", "yes")[value] if isinstance(value, bool) else value for name, value in table.items()}
    return {name.lstrip("-"): str(value) for name, value in spelled.items() if value is not None}


def settings_bytes(settings: dict[str, str], name: str) -> bytes:
    """The file of this name that `read_settings` reads."""
    if name != JSON_NAME:
        return "".join(f"-{key} {value}\n" for key, value in settings.items()).encode()

    def typed(value: str) -> object:
        if re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?", value):
            return json.loads(value)
        return {"yes": True, "no": False}.get(value, value.strip('"'))

    return json.dumps({key: typed(value) for key, value in settings.items()}, indent=0).encode() + b"\n"
