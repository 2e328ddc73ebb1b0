"""Records of older format versions as today's. Everything here goes by stored names."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

Fields: TypeAlias = dict[str, Any]
Build: TypeAlias = Callable[[str, Fields], Any]


# Up to version 2 the cepstral mean held every pause. Ordinary recordings have less pause than this, so they get the
# mean that those Gaussians were made for, and longer pauses still do no harm.
_EARLIER_PAUSE_RATIO = 1.5
_ADULTS = {"pitch": 144.0, "third_peak": 2510.0}  # the voice that those versions assumed of an imported model


def migrated(version: int, record: str, fields: Fields, build: Build) -> Fields:
    """The decoded fields of a record of that version. `build` makes a record that the version lacked."""
    if version < 2 and record == "Profile":
        fields = _typed_profile(fields, build)
    if version < 2 and record == "Model":
        fields = _typed_source(fields)
    if version < 3 and record == "Profile" and (mean := fields.get("speaker_mean")):
        fields = fields | {"speaker_mean": replace(mean, narrow=fields["report"].band is not None)}
    if version < 3 and record in ("Model", "Profile"):
        fields = fields | {"pause_ratio": _EARLIER_PAUSE_RATIO}
    if version < 3 and record == "Model" and fields.get("source"):
        fields = fields | {"voice": fields.get("voice") or build("Voice", _ADULTS)}
    if version < 3 and record == "Evidence":
        fields = {name: value for name, value in fields.items() if name != "leaning_seconds"}
    return fields


def _typed_profile(fields: Fields, build: Build) -> Fields:
    """Version 1 kept a method's state in two dictionaries."""
    fields = dict(fields)
    sums = fields.pop("evidence")
    choices = fields.pop("choices")
    evidence = {
        "warp_scores": sums.get("warp"),
        "grid_scores": sums.get("grid"),
        "speaker_scores": sums.get("voices"),
        "peak_histograms": sums.get("peaks"),
        "unsupervised_frames": float(sum(sums.get("guessed", ()))),
    }
    return fields | {
        "evidence": build("Evidence", evidence),
        "peak_setting": choices.get("peaks"),
        "selected_speaker": choices.get("speaker"),
    }


def _typed_source(fields: Fields) -> Fields:
    """Version 1 kept an imported model's folder among its plain facts."""
    info = dict(fields["info"])
    source = info.pop("source", None)
    return fields | {"info": info, "source": source, "fixed_filter_bank": source is not None}
