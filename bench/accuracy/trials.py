"""Adapting and decoding for the accuracy tables. Each speaker's trials are kept in the work folder as they finish,
so a run can be stopped and resumed, and tables share their cells."""

import json
import math
import re
import time
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import fastadapt as fa
from bench.tasks import WORK, task
from fastadapt.adaptation.learner import Learner
from fastadapt.adaptation.methods import method_for
from fastadapt.adaptation.speech import Speech
from fastadapt.api.inputs import decoder_for
from fastadapt.evaluation.experiment import Experiment
from fastadapt.evaluation.noise import Noise
from fastadapt.evaluation.results import Row, Trial, p_value, summarize
from fastadapt.evaluation.scoring import Errors
from fastadapt.search.results import Result
from fastadapt.support.saving import write_text

FOLDER = WORK / "trials"
EVERYONE = slice(None)
TUNING = slice(0, None, 2)
OTHERS = slice(1, None, 2)


@dataclass(frozen=True)
class Cell:
    """A method on so many utterances. `incremental` goes on adapting to each test utterance once it is decoded."""

    method: str
    amount: int | str = 1
    told: bool = True
    draws: int = 5
    incremental: bool = False

    @property
    def key(self) -> str:
        return " ".join(map(str, asdict(self).values()))


NONE = Cell("none", 0)


class _Incremental(Experiment):
    def recognize(self, learner: Learner, test: list[Speech], notes: list[str]) -> list[Result]:
        results = []
        for one in test:
            results += super().recognize(learner, [one], notes)
            learner.add([replace(one, words=None)])
        return results


@dataclass(frozen=True)
class Condition:
    """A model on a task's speakers, with any pink noise. The model is made only if a trial is missing."""

    task: str
    label: str
    model: Callable[[], fa.Model] = field(compare=False)
    snr: float | None = None

    def _path(self, speaker: str) -> Path:
        return FOLDER / f"{self.task} {self.label} {self.snr}" / f"{speaker}.json"

    def _known(self, speaker: str) -> dict[str, dict]:
        return json.loads(path.read_text()) if (path := self._path(speaker)).exists() else {}

    def row(self, cell: Cell, speakers: slice = EVERYONE) -> Row:
        """The cell's row, whose errors are not a number until `run_wanted` has made its trials."""
        known = {speaker: self._known(speaker).get(cell.key) for speaker in sorted(task(self.task).test.by_speaker())}
        chosen = list(known)[speakers]
        if missing := [speaker for speaker in chosen if known[speaker] is None]:
            for speaker in missing:
                WANTED.setdefault(self, {}).setdefault(speaker, {})[cell] = None
            return _PENDING
        return summarize([(cell.method, cell.amount)], {speaker: [_trial(known[speaker])] for speaker in chosen})[0]

    def run(self, wanted: dict[str, list[Cell]]) -> None:
        """Make these trials of each speaker, which share the analysis of the audio."""
        began = time.process_time()
        parts = task(self.task)
        model = self.model()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fa.FastAdaptWarning)
            decoder = decoder_for(model, parts.lm)
        noise = None if self.snr is None else Noise("pink", self.snr, model.front_end.rate)
        plain, incremental = (kind(model, decoder, ["none"], [1], False, noise) for kind in (Experiment, _Incremental))
        for speaker, cells in wanted.items():
            enrol, test = (plain.load(corpus.by_speaker()[speaker], []) for corpus in (parts.enrol, parts.test))
            for cell in cells:
                experiment = incremental if cell.incremental else plain
                experiment.draws = cell.draws
                heard = enrol if cell.told else [replace(one, words=None) for one in enrol]
                self._keep(speaker, cell, experiment.trial(method_for(cell.method, None), cell.amount, heard, test, []))
        print(f"{self.task}, {self.label}: {time.process_time() - began:.0f} CPU-seconds", flush=True)

    def _keep(self, speaker: str, cell: Cell, trial: Trial) -> None:
        write_text(self._path(speaker), json.dumps(self._known(speaker) | {cell.key: asdict(trial)}))


WANTED: dict[Condition, dict[str, dict[Cell, None]]] = {}  # what `row` was asked for and lacked
_PENDING = replace(summarize([("", 0)], {"": [Trial([Errors(1)], [math.nan], 1, 0, 0)]})[0], wer=math.nan)


def run_wanted(postponed: str | None = None) -> None:
    """Make the trials that rows lacked, except those whose method matches the pattern."""
    for condition, speakers in WANTED.items():
        wanted = {
            speaker: due
            for speaker, cells in speakers.items()
            if (due := [cell for cell in cells if not (postponed and re.match(postponed, cell.method))])
        }
        if wanted:
            condition.run(wanted)
    WANTED.clear()


def _trial(saved: dict) -> Trial:
    return Trial(**saved | {"errors": [Errors(**counts) for counts in saved["errors"]]})


def chance(first: Row, second: Row) -> float:
    """The p of their difference."""
    return math.nan if _PENDING in (first, second) else p_value(first, second)


def forget(pattern: str) -> None:
    """Drop the trials whose method matches, after its code has changed."""
    for path in FOLDER.glob("*/*.json"):
        known = json.loads(path.read_text())
        write_text(path, json.dumps({key: trial for key, trial in known.items() if not re.match(pattern, key)}))
