"""The options and the output that decode and listen share."""

import json
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import click

from fastadapt.search.results import Result

as_json = click.option("--json", "as_json", is_flag=True, help="Print each result as a line of JSON, with times.")


def phrases(command: Callable[..., None]) -> Callable[..., None]:
    """What to listen for in place of a language model. The options reach the command as keywords."""
    for name, kind, metavar, text in (
        ("threshold", float, "P", "The least confidence of a command or keyword, 0 to 1.  [default: 0.3]"),
        ("keywords", str, "FILE", "Phrases to find in running speech, one on each line."),
        ("grammar", str, "FILE", "JSGF, FSG, or a phrase on each line. Other speech is rejected."),
    ):
        command = click.option(f"--{name}", type=kind, metavar=metavar, help=text)(command)
    return command


def print_json(result: Result, **first: Any) -> None:
    words = [
        {name: round(value, 4) if isinstance(value, float) else value for name, value in asdict(word).items()}
        for word in result.words
    ]
    confidence = None if result.confidence is None else round(result.confidence, 4)
    facts = {
        "rejected": result.rejected,
        "confidence": confidence,
        "rule": result.rule,
        "tags": result.tags,
        "slots": dict(result.slots),
        "speaker": result.speaker,
    }
    print(json.dumps({**first, "text": result.text, **facts, "words": words}), flush=True)
