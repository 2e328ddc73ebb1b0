"""The `export` command, which writes a profile or a model for another toolkit."""

import os

import click
from click.core import ParameterSource

from fastadapt.adaptation.profile import Profile
from fastadapt.api import exporting
from fastadapt.cli import common, say
from fastadapt.model import store
from fastadapt.model.model import Model
from fastadapt.support import saving
from fastadapt.support.arrays import require


def _is_model(path: str) -> bool:
    return store.is_stored(path) and isinstance(store.read(path, Model, Profile, copy=False), Model)


@click.command()
@click.argument("profile", nargs=-1)
@common.model
@click.option("--format", required=True, type=click.Choice(exporting.FORMATS))
@click.option("-o", "--output", required=True, metavar="PATH", help="A file; for sphinx-model or with a /, a folder.")
@click.option("--room", is_flag=True, help="Build the noise and the channel of the recordings into a whole model.")
def export(profile: tuple[str, ...], model: str, format: str, output: str, room: bool) -> None:
    """Write PROFILE for PocketSphinx, Kaldi or the Montreal Forced Aligner.

    In its place, give a group's model. For kaldi-trans, give any number of profiles, or a folder of them.
    """
    named = click.get_current_context().get_parameter_source("model") is not ParameterSource.DEFAULT
    if len(profile) == 1 and _is_model(profile[0]):
        require(not named, f"{profile[0]}: this is a model, so leave out --model, or give a profile")
        model = profile[0]
        profile = ()
    else:
        require(profile or named, "there is nothing to export; give a profile, or a group's model")
    saving.check_output(output, *profile, model, folder=os.path.isdir(output))
    for note in exporting.export(model, list(profile) or None, output, format=format, room=room):
        say(note, "note")
    common.row(f"wrote {output}")
