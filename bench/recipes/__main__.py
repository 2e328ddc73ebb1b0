"""Make one corpus's folder for the standard tasks, from its unpacked download. Nothing is fetched."""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

from bench.recipes import home, picovoice, small, speechocean, words
from bench.recipes.files import DownloadError
from bench.tasks import CORPORA

RECIPES = {
    "an4": small.an4,
    "arabic-commands": words.arabic_commands,
    "coffee": picovoice.coffee,
    "digits": small.digits,
    "griko": small.griko,
    "home-commands": home.prepare,
    "librispeech": small.librispeech,
    "speech-commands": words.speech_commands,
    "speechocean762": speechocean.prepare,
    "timit-sample": small.timit_sample,
    "wake-words": picovoice.wake_words,
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.recipes", description=__doc__)
    parser.add_argument("corpus", choices=RECIPES)
    parser.add_argument("download", type=Path, help="the folder that the archive or the repository unpacks to")
    parser.add_argument("-o", "--output", type=Path, default=CORPORA, help="by default, FASTADAPT_CORPORA")
    given = parser.parse_args(arguments)
    target = given.output / given.corpus
    if target.exists():
        raise SystemExit(f"{target} exists; remove it to make it again")
    given.output.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=given.output) as scratch:  # so that a failure leaves no half corpus
        try:
            RECIPES[given.corpus](given.download, Path(scratch, given.corpus))
        except DownloadError as error:
            raise SystemExit(f"{given.download}: {error}; give the folder of a whole {given.corpus} download") from None
        Path(scratch, given.corpus).rename(target)
    print(target)


if __name__ == "__main__":
    main()
