"""Whether the confidence means what it says, in each task, on the speakers that it was not fitted to."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import expit
from scipy.stats import rankdata

import fastadapt as fa
from bench.confidence_tasks import SURE, Outcome
from bench.figures import HALVES
from bench.fit.confidence import TASKS, factors_of
from bench.tasks import markdown, picture_path, publish
from fastadapt.evaluation.plots import picture
from fastadapt.search.confidence import THRESHOLD, WEIGHTS

PAGE = "measurements/confidence.md"
EDGES = (0.1, 0.3, 0.5, 0.7, 0.9)
COLUMNS = 6
Outcomes = Mapping[str, Sequence[Outcome]]


def _area(scores: Sequence[float], right: np.ndarray) -> str:
    """The chance that a right result scores above a wrong one."""
    pairs = right.sum() * (~right).sum()
    return f"{(rankdata(scores)[right].sum() - right.sum() * (right.sum() + 1) / 2) / pairs:.2f}" if pairs else ""


def _without_rivals(outcome: Outcome) -> float:
    known, fitting, _ = factors_of(outcome)
    return float(expit(known @ WEIGHTS.known).prod() * expit(fitting @ WEIGHTS.fitting).prod())


def _arrays(found: Sequence[Outcome]) -> tuple[np.ndarray, np.ndarray]:
    return np.array([one.confidence for one in found]), np.array([one.right for one in found])


def table(outcomes: Outcomes) -> None:
    rows = []
    for task, found in outcomes.items():
        stated, right = _arrays(found)
        counts = [
            int((kind & chosen).sum())
            for kind, first in ((right, stated < THRESHOLD), (~right, stated >= THRESHOLD))
            for chosen in (kind, first, stated >= SURE)
        ]
        rows.append([task, *counts, _area(stated, right), _area([*map(_without_rivals, found)], right)])
    header = ["task", "right", "rejected", "at 0.9", "wrong", "accepted", "at 0.9", "area", "without rivals"]
    publish(PAGE, "by-task", markdown(header, rows))


def reliability(outcomes: Outcomes) -> None:
    """A diagram for each task. A point's area grows with its number of results."""
    rows = -(-len(outcomes) // COLUMNS)
    with picture(picture_path("measurements/reliability.png"), (2.1 * COLUMNS, 2.1 * rows)) as figure:
        for at, (task, found) in enumerate(outcomes.items(), 1):
            stated, right = _arrays(found)
            bins = np.digitize(stated, EDGES)
            points = [(stated[bins == n].mean(), right[bins == n].mean(), np.sum(bins == n)) for n in np.unique(bins)]
            means, shares, counts = np.transpose(points)
            axes = figure.add_subplot(rows, COLUMNS, at, xticks=(0, 0.5, 1), yticks=(0, 0.5, 1))
            axes.plot((0, 1), (0, 1), color="0.8")
            axes.plot(means, shares)
            axes.scatter(means, shares, 5 * np.sqrt(counts))
            axes.set_title(task, fontsize=9)
        figure.supxlabel("confidence")
        figure.supylabel("share that is right")


def trade_off(outcomes: Outcomes) -> None:
    """Right results missed against wrong ones accepted, as the threshold moves. A dot marks the default."""
    curves = {
        "coffee; cut values": ("coffee", "cut values"),
        "kitchen; cut values": ("kitchen", "cut values"),
        "coffee; unrelated speech": ("coffee", "unrelated speech"),
        **{
            task: (task, task)
            for task in ("words", "lists", "lists, Kaldi's tri3b", "wake words", "dictation, general")
        },
    }
    thresholds = np.append(expit(np.linspace(-7, 7, 200)), THRESHOLD)[:, None]
    with picture(picture_path("measurements/trade-off.png"), (7, 4.5)) as figure:
        axes = figure.add_subplot(xlabel="wrong results accepted, %", ylabel="right results missed, %")
        for label, (wanted, unwanted) in curves.items():
            missed = 100 * np.mean([one.confidence for one in outcomes[wanted] if one.right] < thresholds, axis=1)
            passed = 100 * np.mean(
                [one.confidence for one in outcomes[unwanted] if not one.right] >= thresholds, axis=1
            )
            (line,) = axes.plot(passed[:-1], missed[:-1], label=label)
            axes.plot(passed[-1], missed[-1], "o", color=line.get_color())
        axes.set(xlim=(0, 80), ylim=(0, 60))
        axes.legend()


if __name__ == "__main__":
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    heard = {name: [one for one in task(HALVES["others"]) if one.ratios] for name, task in TASKS.items()}
    for part in table, reliability, trade_off:
        part(heard)
