"""The names in stored files, and records of older format versions as today's.

A new field needs a default and a line here. Any other change needs a new VERSION, a step in `migrated`, and
tiny files under tests/formats.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

VERSION = 4
# Up to version 2 the cepstral mean held every pause. Ordinary recordings have less pause than this, so they get the
# mean that those Gaussians were made for, and longer pauses still do no harm.
_EARLIER_PAUSE_RATIO = 1.5
_ADULTS = {"pitch": 144.0, "third_peak": 2510.0}  # Versions 1 and 2 assumed this voice of an imported model.

Fields: TypeAlias = dict[str, Any]
Build: TypeAlias = Callable[[str, Fields], Any]


def _fields(same: str, **renamed: str) -> dict[str, str]:
    """Attributes by stored name: those that are called alike, then stored_name="attribute"."""
    return {name: name for name in same.split()} | renamed


RECORDS = {
    "Model": _fields(
        "front_end topology mixtures lexicon language occupancy phone_classes trees references priors canonical"
        " language_scale word_penalty source_frame_rate variance_smoothing"
        " speakers bank filter_warp feature_transform info source fixed_filter_bank speaker_mean compensates"
        " fmllr_basis voice pause_ratio mean_shift clarity fitted templates reverberant"
    ),
    "FrontEnd": _fields(
        "rate frame_rate window_seconds window_shape pad_end preemphasis remove_dc fft_size filters low_hz high_hz"
        " triangles round_edges unit_area remove_noise floor dither transform cepstra lifter energy subtract_mean"
        " silence deltas delta_style stream_sizes initial_mean speaker_mean splice projection pitch"
    ),
    "Pitch": _fields("voicing normalized delta raw low_hz high_hz penalty step centred subtract_mean"),
    "Projection": _fields("matrix"),
    "SpeakerMean": _fields("values seconds narrow"),
    "Voice": _fields("pitch third_peak"),
    "Topology": _fields("phones silence fillers context units unit_phone transitions"),
    "Mixtures": _fields("means variances weights codebook streams"),
    "Lexicon": _fields("phones keys spellings first offsets symbols log_probs"),
    "LanguageModel": _fields("words first word log_prob target backoff parent final start order"),
    "LexicalTree": _fields(
        "units unit_phone nodes leaves first_units first_variant variants first_right rights first_phones"
        " successors filler_units phones silence silence_left every_right entries"
    ),
    "Successors": _fields("first records log_probs width weight_bits leaf_bits"),
    "RegressionTree": _fields("parent leaf labels"),
    "ReferencePeaks": _fields("speaker segments magnitude", tallies="histograms"),
    "TrainingSpeakers": _fields("kind names transforms"),
    "Template": _fields("warp tempo matrix changes"),
    "Bank": _fields(
        "names groups group distances warps first moments uses checksums transitions", voices="speaker_gmms"
    ),
    "Profile": _fields(
        "fingerprint report canonical pool transforms filter_warp feature_transform statistics evidence"
        " cepstral_mean peak_setting selected_speaker variance_smoothing speaker_mean compensates room pause_ratio"
        " template_checksum",
        smoothing="map_priors",
    ),
    "Report": _fields(
        "method warp class_warps utterances frames seconds classes gain supervised elapsed notes tempo snr band"
        " template"
    ),
    "Room": _fields("distortion band clarity"),
    "Distortion": _fields("channel noise variances"),
    "Evidence": _fields(
        "warp_scores grid_scores speaker_scores peak_histograms unsupervised_frames durations mean_sums"
        " narrow_seconds shift_sums word_seconds voice_sums ubm_sums pitch_sums spectrum_sums template_scores"
    ),
    "Transforms": _fields("classes matrices biases scales"),
    "Smoothing": _fields("means variances weights"),
    "Statistics": _fields("senones weights codebooks counts sums squares transitions peaks moments"),
    "RoundedStatistics": _fields(
        "senones weights weight_totals codebooks counts count_totals centre spread means deviations transitions"
        " peaks moments"
    ),
    # Training's caches, which are made again when they do not open.
    "Analysis": _fields("lengths static means problems"),
    "Graphs": _fields("ends nodes arcs weights"),
    "Checkpoint": _fields("done model carried"),
}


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
