"""What an evaluation found, as rows, a table, JSON and a plot."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from fastadapt.evaluation.scoring import Errors, bootstrap_interval, matched_pairs, paired_speakers
from fastadapt.support.arrays import require
from fastadapt.support.errors import printable
from fastadapt.support.files import PathLike
from fastadapt.support.saving import write_text

_COLUMNS = {
    "method": "{method}",
    "utterances": "{utterances}",
    "speech s": "{seconds:.1f}",
    "WER %": "{wer:.1f}",
    "95% interval": "{interval[0]:.1f}-{interval[1]:.1f}",
    "cut %": "{cut:.1f}",
    "p": "{p_value:.2g}",
    "sub": "{substitutions}",
    "del": "{deletions}",
    "ins": "{insertions}",
    "adapt ms": "{adaptation_ms:.0f}",
    "active": "{active:.0f}",
}


@dataclass(frozen=True)
class Trial:
    """One speaker with one method and amount of speech. `errors` and `active` are by test utterance."""

    errors: Sequence[Errors]
    active: Sequence[float]
    warp: float
    seconds: float
    elapsed: float


@dataclass(frozen=True)
class Row:
    """One method at one amount of speech, pooled over speakers.

    Attributes:
        utterances: of enrolment speech, or "all". seconds: the mean length of that speech.
        wer: the word error rate in percent. interval: its 95% bootstrap interval, resampling speakers.
        cut: the relative cut in errors against "none", in percent.
        p_value: against "none"; see `Evaluation.p_value`.
        adaptation_ms: the median time, without reading the audio or analysis that rows share.
        active: HMMs alive in a frame, on average.
        speakers: each one's wer, counts and warp.
        errors: by test utterance.
    """

    method: str
    utterances: int | str
    seconds: float
    wer: float
    interval: tuple[float, float]
    cut: float
    p_value: float
    words: int
    substitutions: int
    deletions: int
    insertions: int
    adaptation_ms: float
    active: float
    speakers: Mapping[str, Mapping[str, float | None]]
    errors: tuple[int, ...]


def summarize(cells: Sequence[tuple[str, int | str]], trials: Mapping[str, Sequence[Trial]]) -> tuple[Row, ...]:
    """A row for each cell, from each speaker's trials in that order. The first cell is the baseline."""
    rows: list[Row] = []
    for (method, amount), column in zip(cells, zip(*trials.values(), strict=True), strict=True):
        each = [errors for trial in column for errors in trial.errors]
        total = sum(each, Errors())
        wrong = tuple(errors.total for errors in each)
        require(total.words, "there are no test words to score; check the test corpus's audio and transcripts")
        groups = [speaker for speaker, trial in zip(trials, column, strict=True) for _ in trial.errors]
        own = [sum(trial.errors, Errors()) for trial in column]
        before = rows[0].errors if rows else wrong
        rows.append(
            Row(
                method,
                amount,
                seconds=float(np.mean([trial.seconds for trial in column])),
                wer=total.rate,
                interval=bootstrap_interval(wrong, [e.words for e in each], groups if len(column) > 1 else None),
                cut=100 * (sum(before) - total.total) / max(sum(before), 1),
                p_value=1.0,
                **asdict(total),
                adaptation_ms=1000 * float(np.median([trial.elapsed for trial in column])),
                active=float(np.mean([active for trial in column for active in trial.active])),
                speakers={
                    speaker: {"wer": errors.rate if errors.words else None, **asdict(errors), "warp": trial.warp}
                    for speaker, errors, trial in zip(trials, own, column, strict=True)
                },
                errors=wrong,
            )
        )
    return tuple(replace(row, p_value=p_value(rows[0], row)) for row in rows)


def p_value(first: Row, second: Row) -> float:
    """The two-sided p between two rows: by speakers, or by utterances if there is only one speaker."""
    if len(first.speakers) == 1:
        return matched_pairs(first.errors, second.errors)
    kinds = ("substitutions", "deletions", "insertions")
    totals = ([sum(own[kind] or 0 for kind in kinds) for own in row.speakers.values()] for row in (first, second))
    return paired_speakers(*totals)


@dataclass(frozen=True)
class Evaluation:
    """The `rows` of an evaluation, "none" first, and its `settings`. It prints as a table."""

    rows: tuple[Row, ...]
    settings: Mapping[str, Any]

    def row(self, method: str, utterances: int | str | None = None) -> Row:
        """The row of a method at an amount of speech, or else its first."""
        any_amount = utterances is None or method == "none"
        found = [row for row in self.rows if row.method == method and (any_amount or row.utterances == utterances)]
        require(found, f"the evaluation has no row for {method!r} with {utterances!r} utterances")
        return found[0]

    def p_value(self, first: str, second: str, utterances: int | str) -> float:
        """The two-sided p between two methods at one amount of speech, by swapping whole speakers at random.

        With a single speaker it is Gillick and Cox's matched-pairs test on the utterances, and speaks only of them.
        """
        return p_value(self.row(first, utterances), self.row(second, utterances))

    def table(self, *, by_speaker: bool = False) -> str:
        lines = [list(_COLUMNS), *([form.format(**vars(row)) for form in _COLUMNS.values()] for row in self.rows)]
        if not by_speaker:
            return _aligned(lines)
        each = [["speaker", *(f"{row.method}/{row.utterances}" for row in self.rows)]]
        for speaker in self.rows[0].speakers:
            rates = (row.speakers[speaker]["wer"] for row in self.rows)
            each.append([printable(speaker), *("-" if rate is None else f"{rate:.1f}" for rate in rates)])
        return f"{_aligned(lines)}\n\n{_aligned(each)}"

    def __str__(self) -> str:
        return self.table()

    def save(self, path: PathLike) -> None:
        """Write the settings and the rows as JSON."""
        write_text(path, json.dumps(asdict(self), indent=1, allow_nan=False) + "\n")

    def plot(self, path: PathLike) -> None:
        """Draw error against amount of speech, as PNG, SVG or PDF. This needs the `plot` extra."""
        from fastadapt.evaluation.plots import draw_errors, picture

        with picture(path, (7, 4.5)) as figure:
            draw_errors(figure.subplots(), [(row.method, row.seconds, row.wer) for row in self.rows])


def _aligned(lines: list[list[str]]) -> str:
    """Cells as a table, with the first column flush left and the others flush right."""
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join("  ".join([line[0].ljust(first), *map(str.rjust, line[1:], widths)]) for line in lines)
