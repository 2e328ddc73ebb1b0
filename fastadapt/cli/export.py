import click

from fastadapt.api import exporting
from fastadapt.cli import common, say
from fastadapt.formats.export import FORMATS


@click.command()
@click.argument("profile")
@common.model
@click.option("--format", required=True, type=click.Choice(list(FORMATS)))
@click.option("-o", "--output", required=True, metavar="PATH", help="A file; for sphinx-model, a folder.")
def export(profile: str, model: str, format: str, output: str) -> None:
    """Write PROFILE for PocketSphinx or Kaldi."""
    for note in exporting.export(model, profile, output, format=format):
        say(note, "note")
    common.row(f"wrote {output}")
