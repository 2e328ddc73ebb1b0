"""Remake what ships fitted. With no name, it remakes everything, each thing after those that it depends on.

Each fit has a fixed seed, one thread, and a fresh process with an empty work folder, so nothing stale is used.
All need the `fit` extra, and the corpora under FASTADAPT_CORPORA (see `python -m bench.recipes -h`).
Later fits read the constants that are in the source. So if a printed constant is new, put it there and run them again.
"""

import argparse
import ctypes.util
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

from bench.fit.vad_sounds import SOUND_FONT
from bench.tasks import CORPORA, ROOT

PYTHON_MODULES = {"pocketsphinx": "pocketsphinx", "torch": "torch", "pyfluidsynth": "fluidsynth"}
DEBIAN_CHECKS = {
    "espeak-ng": lambda: shutil.which("espeak-ng"),
    "flite": lambda: shutil.which("flite"),
    "libfluidsynth3": lambda: ctypes.util.find_library("fluidsynth"),
    "fluid-soundfont-gm": SOUND_FONT.exists,
}
REPEATABLE = {"PYTHONHASHSEED": "0", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Fit:
    """`command` is a module of bench.fit with its arguments. `corpora` are paths from the corpora's folder."""

    command: str
    makes: str
    corpora: tuple[str, ...]
    python: tuple[str, ...] = ("pocketsphinx",)
    debian: tuple[str, ...] = ()

    def lacking(self) -> Iterator[str]:
        """Each need that this machine does not meet, with its remedy."""
        for name in self.python:
            if not importlib.util.find_spec(PYTHON_MODULES[name]):
                yield f'the Python package {name}: pip install -e ".[fit]"'
        for name in self.debian:
            if not DEBIAN_CHECKS[name]():
                yield f"Debian's {name}: apt-get install {name}"
        for name in self.corpora:
            if not (CORPORA / name).exists():
                yield f"{CORPORA / name}: see python -m bench.recipes -h, or set FASTADAPT_CORPORA"


_ALIGNED = ("speechocean762", "timit-sample", "griko", "../peer-files/mfa")
# A fit may use what those before it make.
FITS = {
    "vad": Fit(
        "vad fit",
        "writes fastadapt/frontend/vad.npy",
        ("speechocean762", "an4", "coffee", "digits", "wake-words"),
        python=("pocketsphinx", "torch", "pyfluidsynth"),
        debian=tuple(DEBIAN_CHECKS),
    ),
    "reverberation": Fit(
        "reverberation",
        "writes fastadapt/frontend/reverberation.npy",
        ("speechocean762", "an4", "coffee"),
        python=("pocketsphinx", "torch"),
    ),
    "priors": Fit("alignment_priors search", "prints the aligner's Priors, searching from the present ones", _ALIGNED),
    "families": Fit("families fit", "prints the weights and thresholds that tell who is speaking", ("speechocean762",)),
    "templates": Fit(
        "templates",
        "writes any missing template of en-us in fastadapt/formats/templates; a released one never changes",
        ("speechocean762",),
    ),
    "confidence": Fit(
        "confidence",
        "prints the WEIGHTS of fastadapt/search/confidence.py",
        ("speechocean762", "an4", "coffee", "digits", "wake-words", "librispeech", "speech-commands", "home-commands"),
    ),
    "examples": Fit(
        "examples", "prints the KNOWN_WEIGHTS of fastadapt/search/examples.py", ("arabic-commands", "digits", "coffee")
    ),
    "pronunciation": Fit(
        "pronunciation", "prints the WEIGHTS of fastadapt/alignment/pronunciation.py", ("speechocean762",)
    ),
}


def run(name: str) -> None:
    module, *arguments = FITS[name].command.split()
    print(f"{name}: {FITS[name].makes}", flush=True)
    with tempfile.TemporaryDirectory() as work:
        places = {"FASTADAPT_BENCH": work, "FASTADAPT_CORPORA": str(CORPORA.absolute())}
        command = [sys.executable, "-m", f"bench.fit.{module}", *arguments]
        if status := subprocess.run(command, cwd=ROOT, env=os.environ | REPEATABLE | places).returncode:
            raise SystemExit(f"the fit of {name} failed with status {status}")


def _described(name: str, fit: Fit) -> str:
    needs = {"Python": fit.python, "Debian": fit.debian, "corpora": fit.corpora}
    lines = [fit.makes, *(f"{kind}: {', '.join(names)}" for kind, names in needs.items() if names)]
    return f"  {name:15}" + textwrap.indent("\n".join(lines), " " * 17).lstrip()


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m bench.fit",
        description=__doc__,
        epilog="\n".join(["fits, in order, with what they need:", *(_described(*item) for item in FITS.items())]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="the fits to run; by default all")
    named = parser.parse_args(argv).names
    if strange := [name for name in named if name not in FITS]:
        parser.error(f"there is no fit {', '.join(strange)}; choose from {', '.join(FITS)}")
    chosen = [name for name in FITS if name in named or not named]
    if lacking := dict.fromkeys(need for name in chosen for need in FITS[name].lacking()):
        raise SystemExit("\n  ".join(["fitting needs what is missing here:", *lacking]))
    for name in chosen:
        run(name)


if __name__ == "__main__":
    main()
