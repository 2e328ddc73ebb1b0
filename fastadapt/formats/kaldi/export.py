"""Adapted models, speakers' transforms and warp factors for Kaldi and the Montreal Forced Aligner.

Each writer returns notes on what its format could not hold exactly.
"""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from fastadapt.formats import approximation
from fastadapt.formats.kaldi import mfa, options
from fastadapt.formats.kaldi.folder import phone_table
from fastadapt.formats.kaldi.objects import matrix_bytes, mdl_bytes, parse_mdl
from fastadapt.formats.kaldi.parts import Parts
from fastadapt.formats.toolkits import toolkit_of, write_export
from fastadapt.frontend.filters import checked_warps
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.model import Model
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError
from fastadapt.support.files import PathLike, read_bytes

_COPIED_FILES = ("tree", "final.mat", "final.occs", "splice_opts", "cmvn_opts", "delta_opts")
_NO_TEMPO = "or adapt with --method auto:tempo=false"


def write_matrix(adapted: Model, model: Model, path: PathLike) -> list[str]:
    """Write one speaker's matrix, for transform-feats."""
    matrix, notes = _transform(adapted, model)
    if _has_tempo(adapted):
        notes.append(f"a matrix cannot hold the tempo: compute this speaker's MFCCs with {_hop_option(adapted)}")
    write_export(path, matrix_bytes(matrix))
    return notes


def write_transforms(speakers: Iterable[tuple[str, Model]], model: Model, path: PathLike) -> list[str]:
    """Write a binary archive of matrices by speaker. In a folder it is trans.1, with num_jobs for --transform-dir."""
    matrices = {}
    notes = []
    shifts = []
    for speaker, adapted in speakers:
        matrices[speaker], own = _transform(adapted, model)
        notes += own
        if _has_tempo(adapted):
            shifts.append(f"{speaker} {_hop_option(adapted)}")
    if shifts:
        notes.append(f"transforms cannot hold the tempo: compute the MFCCs of {', '.join(shifts)}; {_NO_TEMPO}")
    table = b"".join(f"{speaker} ".encode() + matrix_bytes(matrices[speaker]) for speaker in _table_keys(matrices))
    write_export(path, {"trans.1": table, "num_jobs": b"1\n"} if _means_folder(path) else table)
    return list(dict.fromkeys(notes))


def write_model(adapted: Model, model: Model, path: PathLike) -> list[str]:
    """Write an adapted final.mdl. In a folder it comes with the model's other files, and with its MFCC options."""
    parts = _source_parts(model, "kaldi", "mfa")
    files, notes = _mdl_files(adapted, parts)
    if files.get("final.alimdl") == files["final.mdl"]:
        del files["final.alimdl"]
        notes.append("the model needs no speaker transform: decode with steps/decode.sh, and without final.alimdl")
    if not _means_folder(path):
        if _has_tempo(adapted):
            notes.append(f"final.mdl cannot hold the tempo: compute the MFCCs with {_hop_option(adapted)}, {_NO_TEMPO}")
        write_export(path, files["final.mdl"])
        return notes
    require(toolkit_of(parts.path) == "kaldi", f"{path}: a whole model of MFA's is written by the format mfa")
    files |= {name: parts.read(name) for name in _COPIED_FILES if name in parts}
    files["phones.txt"] = read_bytes(phone_table(parts.path), what="phone table")
    files["mfcc.conf"] = options.to_mfcc(adapted.front_end).encode()
    files |= {name: text.encode() for name, text in options.to_pitch(adapted.front_end).items()}
    if _has_tempo(adapted):
        notes.append(f"the tempo is set as {_hop_option(adapted)} in mfcc.conf: compute the MFCCs with that file")
    write_export(path, files)
    return notes


def write_mfa(adapted: Model, model: Model, path: PathLike) -> list[str]:
    """Write the source's archive again, with the adapted Gaussians and the tempo."""
    parts = _source_parts(model, "mfa")
    changed, notes = _mdl_files(adapted, parts)
    if _has_tempo(adapted):
        meta, shift = mfa.with_frame_shift(parts, adapted.front_end)
        changed |= meta
        notes.append(f"the tempo is set as a frame_shift of {shift:g} ms in the metadata")
    if not str(path).endswith((".zip", ".am")):
        notes.append("MFA takes only a name that ends in .zip, so rename the file")
    mfa.write_archive(path, {name: changed.get(name) or parts.read(name) for name in parts.names()})
    return notes


def spk2warp_lines(warps: Mapping[str, float]) -> list[str]:
    """The sorted table for compute-mfcc-feats --vtln-map, from our warp of each speaker.

    Kaldi divides its filters' frequencies by its factor and we multiply by ours, so they are reciprocal.
    """
    return [f"{speaker} {1 / checked_warps(warps[speaker]):.4f}" for speaker in _table_keys(warps)]


def _table_keys(speakers: Iterable[str]) -> list[str]:
    """Speakers' ids as the keys of a table, in the order of their bytes, which Kaldi's scripts rely on."""
    for speaker in speakers:
        require(
            isinstance(speaker, str) and speaker and speaker.isprintable() and " " not in speaker,
            f"the speaker id {speaker!r} cannot be a key in a Kaldi table; rename it without spaces",
        )
    return sorted(speakers)


def _mdl_files(adapted: Model, parts: Parts) -> tuple[dict[str, bytes], list[str]]:
    """final.mdl and any final.alimdl. Once adapted they are the same, as the features need no more normalising."""
    adapted, notes = approximation.on_plain_features(adapted)
    mdls = {name: parts.parsed(name, parse_mdl) for name in ("final.alimdl", "final.mdl") if name in parts}
    first = next(iter(mdls.values()))
    original = first.mixtures()
    require(
        original.means.shape == adapted.mixtures.means.shape,
        f"{parts.path}: this is no longer the model that {adapted.name} came from; restore it, or adapt again",
    )
    names = ("means", "variances", "weights")
    if not all(np.array_equal(getattr(original, name), getattr(adapted.mixtures, name)) for name in names):
        mdls = dict.fromkeys(mdls, first.with_mixtures(adapted.mixtures))
    return {name: mdl_bytes(mdl) for name, mdl in mdls.items()}, notes


def _transform(adapted: Model, model: Model) -> tuple[Array, list[str]]:
    """The map (D, D + 1) under which final.mdl, which for SAT is the normalised model, best hears this speaker."""
    front = model.front_end
    notes = []
    if _toolkit(model) in ("kaldi", "mfa"):
        parts = mfa.parts_of(str(model.source))
        target = model.derived("final.mdl", lambda: parts.parsed("final.mdl", parse_mdl).mixtures())
        require(
            target.means.shape == model.mixtures.means.shape,
            f"{parts.path}: the Gaussians of final.mdl are not those that were adapted; use the format kaldi-model",
        )
    else:
        usual = FrontEnd.kaldi(front.rate)
        require(
            replace(front, initial_mean=(), frame_rate=usual.frame_rate) == usual,
            f"the features of {model.name} are not Kaldi's MFCCs, so a transform of them is of no use to Kaldi;"
            " adapt a Kaldi model, or train one with the front end FrontEnd.kaldi() and no LDA",
        )
        target = model.canonical or model.mixtures
    if model.canonical:
        notes.append("the transform is for the speaker-normalised Gaussians of this model")
    if adapted.filter_warp != 1:
        adapted = approximation.without_filter_warp(adapted)
        notes.append("the filter-bank warp is approximated within the matrix, so do not also warp in Kaldi")
    transform = np.eye(front.dims + 1)
    if adapted.feature_transform is not None:
        transform[:-1] = adapted.feature_transform
    if approximation.divergence(adapted, target) > approximation.ROUNDING_NATS_PER_FRAME:
        transform[:-1] = approximation.fit_feature_transform(target, adapted) @ transform
        notes.append(
            "the profile moves the Gaussians, so this is the feature transform that comes nearest;"
            " a profile of the method fmllr is exported exactly"
        )
    if left_out := approximation.changes_beyond_gaussians(adapted, replace(model, mixtures=target)):
        notes.append(f"a feature transform cannot hold the adapted {left_out}")
    return transform[:-1], notes


def _source_parts(model: Model, *toolkits: str) -> Parts:
    """The files that the model was imported from, which must be those of one of these toolkits."""
    if model.source and not os.path.exists(model.source):
        raise InputError(f"{model.source}: what {model.name} came from is gone; give its new place as the model")
    kind = "a Kaldi model folder" if "kaldi" in toolkits else "an MFA archive"
    require(
        _toolkit(model) in toolkits,
        f"{model.name} was not imported from {kind}, whose tree and HMMs the export needs; adapt such a model",
    )
    return mfa.parts_of(str(model.source))


def _toolkit(model: Model) -> str | None:
    return toolkit_of(model.source) if model.source else None


def _has_tempo(adapted: Model) -> bool:
    """Whether the hop is not the toolkit's, by the profile's tempo or by a group's."""
    front = adapted.front_end
    return front.hop != round(front.rate / (adapted.source_frame_rate or FrontEnd.kaldi(front.rate).frame_rate))


def _hop_option(adapted: Model) -> str:
    """Kaldi's option that sets the adapted model's hop."""
    return f"--frame-shift={options.milliseconds(adapted.front_end, adapted.front_end.hop)}"


def _means_folder(path: PathLike) -> bool:
    return os.path.isdir(path) or str(path).endswith(("/", os.sep))
