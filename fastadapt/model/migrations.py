"""Records of older format versions as today's. Everything here goes by stored names."""

from collections.abc import Callable
from typing import Any, TypeAlias

Fields: TypeAlias = dict[str, Any]
Build: TypeAlias = Callable[[str, Fields], Any]


def migrated(version: int, record: str, fields: Fields, build: Build) -> Fields:
    """The decoded fields of a record of that version. `build` makes a record that the version lacked."""
    if version < 2 and record == "Profile":
        return _typed_profile(fields, build)
    if version < 2 and record == "Model":
        return _typed_source(fields)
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
