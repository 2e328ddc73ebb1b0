"""The command line. A command's module is imported only when the command is run."""

import gc
import logging
import os
import sys
import warnings
from contextlib import suppress
from importlib import import_module

import click

from fastadapt import __version__
from fastadapt.support.errors import FastAdaptError, FastAdaptWarning, printable

COMMANDS = (
    *("demo", "adapt", "decode", "align", "warp", "listen", "follow"),
    *("export", "train", "check", "evaluate", "inspect", "bench"),
)
# A command is in the module of its own name, unless it is listed here.
_MODULES = {"warp": "adapt", "check": "train", "evaluate": "measure", "bench": "workloads"}


class _Commands(click.Group):
    def list_commands(self, context: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, context: click.Context, name: str) -> click.Command | None:
        if name not in COMMANDS:
            return None
        gc.disable()  # Modules live until the end, so collecting among them, now or at exit, is wasted.
        try:
            return getattr(import_module(f"fastadapt.cli.{_MODULES.get(name, name)}"), name)
        finally:
            gc.freeze()
            gc.enable()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def commands() -> None:
    """Fit a speech recogniser to a new voice from a few seconds of speech."""


def say(message: object, kind: str = "warning") -> None:
    """Print one line on standard error, after its `kind`."""
    with suppress(OSError):  # After a hang-up there is no terminal, and the saving must go on.
        print(f"{kind}: {printable(str(message))}", file=sys.stderr)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), "note")


def main(arguments: list[str] | None = None) -> None:
    # The matrices here are small, and starting BLAS's threads costs more than a whole adaptation.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    logger = logging.getLogger("fastadapt")
    logger.setLevel(logging.INFO)
    logger.handlers = [_Notes()]
    with warnings.catch_warnings():
        warnings.simplefilter("default", FastAdaptWarning)
        warnings.showwarning = lambda message, *_, **__: say(message)
        try:
            commands.main(arguments, "fastadapt")
        except (FastAdaptError, OSError) as error:
            say(error, "error")
        except MemoryError:
            say("out of memory; use shorter recordings or a smaller model", "error")
    sys.exit(1)
