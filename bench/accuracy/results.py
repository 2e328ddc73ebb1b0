"""The accuracy tables of docs/measurements/papers.md, and more that it does not show.

Models and trials are kept in the work folder, so a run can be stopped and resumed. After changing a method, give
--forget; after changing training, delete the folder."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial

from bench.accuracy import trials, verdicts
from bench.accuracy.conditions import plain, with_bank, with_sat
from bench.accuracy.trials import EVERYONE, NONE, OTHERS, TUNING, Cell, Condition, chance
from bench.accuracy.verdicts import ADULTS, CHILDREN, MONOPHONES, WOMEN, published
from bench.tasks import markdown, picture_path, publish
from fastadapt.adaptation.methods import METHODS
from fastadapt.evaluation.plots import draw_errors, picture

NAMED = [name for name in METHODS if name not in ("none", "select", "bank", "vts")]
# These are ours, or differ from their published forms in nothing that these tables would show.
UNPUBLISHED = ("auto", "maplr", "map")
CURVES = ("mllr", "gpaa", "vtln", "auto")
# Kaldi's own figures on men-to-children, from 1 utterance and from 10. The page gives their source.
KALDI = {"none": (54.2, 54.2), "fmllr": (54.2, 48.2), "basis-fmllr": (53.7, 48.5), "vtln": (45.7, "")}
SAT_VARIANTS = {
    "--sat": {},
    "--sat --sat-classes 4": {"sat_classes": 4},
    "--sat --fixed-variances": {"fixed_variances": True},
    "--sat inverse": {"kind": "inverse"},
    "--sat constrained": {"kind": "constrained"},
    "--sat warp": {"kind": "warp"},
}


def headline() -> str:
    rows = []
    for one, most in MONOPHONES.items():
        for label, speakers in (("all", EVERYONE), ("tuning", TUNING), ("others", OTHERS)):
            none = one.row(NONE, speakers)
            found = [one.row(cell, speakers) for cell in (Cell("auto"), Cell("auto", told=False), Cell("auto", most))]
            before = f"{none.wer:.1f} ({none.interval[0]:.0f} to {none.interval[1]:.0f})"
            after = (f"{row.wer:.1f} (p {chance(row, none):.1g})" for row in found)
            rows.append([one.task * (speakers is EVERYONE), label, before, *after])
    return markdown(["task", "speakers", "unadapted", "1 utterance", "1, no transcript", "all enrolment speech"], rows)


def kaldi() -> str:
    rows = []
    for name, theirs in KALDI.items():
        ours = [CHILDREN.row(NONE if name == "none" else Cell(name, count)).wer for count in (1, 10)]
        rows.append([f"`{name}`", theirs[0], ours[0], theirs[1], ours[1]])
    return markdown(["method", "Kaldi, 1 utterance", "ours", "Kaldi, 10 utterances", "ours"], rows)


def methods(one: Condition, speakers: slice = EVERYONE, names: Sequence[str] = NAMED) -> str:
    """Each method's default beside its published form."""
    amounts = (1, MONOPHONES.get(one, 10))
    rows = [["`none`", *[one.row(NONE, speakers).wer] * 4]]
    for name in names:
        rows.append([f"`{name}`"])
        for count in amounts:
            rows[-1].append(one.row(Cell(name, count), speakers).wer)
            rows[-1].append("" if name in UNPUBLISHED else one.row(Cell(published(one, name), count), speakers).wer)
    header = ["method", *(f"{n}{form}" for n in amounts for form in ("", ", published"))]
    if speakers is EVERYONE:
        header += ["1, tuning", "1, others"]
        for row, cell in zip(rows, (NONE, *map(Cell, names)), strict=True):
            row += [one.row(cell, half).wer for half in (TUNING, OTHERS)]
    return markdown(header, rows)


def untranscribed() -> str:
    rows = [
        [f"`{name}`", *(one.row(Cell(name, MONOPHONES[one], told=False)).wer for one in (CHILDREN, WOMEN))]
        for name in ("auto", "gpaa", "mllr")
    ]
    return markdown(["method", "men-to-children, 10", "men-to-women, 5"], rows)


def peaks() -> str:
    """What the peaks give alone, against what likelihood adds. The defaults were chosen from this table."""
    rows = []
    for label, options in (("3 peaks", ":peaks=3"), ("4 peaks", ":peaks=4"), ("likelihood chooses", "")):
        for spectrum in ("delay", "magnitude"):
            cell = Cell(f"g-pa:spectrum={spectrum}{options}")
            rows.append([label, spectrum, *(one.row(cell, TUNING).wer for one in MONOPHONES)])
    for label, cell in (("`vtln`", Cell("vtln")), ("`none`", NONE)):
        rows.append([label, "", *(one.row(cell, TUNING).wer for one in MONOPHONES)])
    return markdown(["warp from", "spectrum", *(one.task for one in MONOPHONES)], rows)


def _on_an4(conditions: dict[str, Condition], names: Sequence[str]) -> str:
    cells = [NONE, *(Cell(name, "all", told=False) for name in names)]
    rows = [[label, *(one.row(cell).wer for cell in cells)] for label, one in conditions.items()]
    return markdown(["model", "`none`", *(f"`{name}`" for name in names)], rows)


def an4() -> str:
    triphones = plain("an4", context="triphone")
    return _on_an4({"triphones": triphones, "with `--sat`": with_sat(triphones)}, ("auto", "mllr", "fmllr"))


def variants() -> str:
    conditions = {
        "monophones": plain("an4"),
        "`--algorithm viterbi`": plain("an4", algorithm="viterbi"),
        "`--tying ptm`": plain("an4", tying="ptm"),
        "`--tying ptm --context triphone`": plain("an4", tying="ptm", context="triphone"),
        **{f"`{flags}`": with_sat(plain("an4"), **options) for flags, options in SAT_VARIANTS.items()},
    }
    return _on_an4(conditions, ("auto", "mllr", "vtln+map"))


def taught() -> str:
    """The defaults of SAT and the bank."""
    base = verdicts.EVERYONE
    rows = []
    for label, one, own in (
        ("plain", base, "none"),
        ("`--sat`", with_sat(base), "select"),
        ("`--bank`", with_bank(base), "bank"),
    ):
        cells = (NONE if own == "none" else Cell(own, told=False), Cell("auto"), Cell("auto", 10))
        rows.append([label, f"`{own}`", *(one.row(cell, OTHERS).wer for cell in cells)])
    return markdown(["model", "its method", "on 1, no transcript", "`auto`, 1", "`auto`, 10"], rows)


def curve() -> str:
    points = {
        one.task: [
            (cell.method, (row := one.row(cell)).seconds, row.wer)
            for cell in (NONE, *(Cell(name, count) for name in CURVES for count in (1, 3, MONOPHONES[one])))
        ]
        for one in (CHILDREN, WOMEN)
    }
    if not trials.WANTED:
        with picture(picture_path("measurements/curve.png"), (11, 3.8)) as figure:
            for axes, (name, shown) in zip(figure.subplots(1, 2), points.items(), strict=True):
                draw_errors(axes, shown)
                axes.set_title(name)
            figure.axes[0].get_legend().remove()
    return "![Word error rate against seconds of speech](curve.png)"


TABLES: dict[str, Callable[[], str]] = {
    "headline": headline,
    "kaldi": kaldi,
    "peak-claims": verdicts.peak_claims,
    "sat-claims": verdicts.sat_claims,
    "bank-claims": verdicts.bank_claims,
    "curve": curve,
    "men-to-children": partial(methods, CHILDREN),
    "men-to-women": partial(methods, WOMEN),
    "adults-to-adults": partial(methods, ADULTS, names=("auto", "gpaa", "psat-mpaa", "vtln", "mllr", "basis-fmllr")),
    "narrow-band": partial(methods, plain("men-to-children", rate=8000), OTHERS, ("auto", "mpaa", "mllr")),
    "untranscribed": untranscribed,
    "peaks": peaks,
    "an4": an4,
    "variants": variants,
    "taught": taught,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)}; by default all")
    parser.add_argument("--forget", metavar="PATTERN", help="run the methods that match again")
    parser.add_argument("--postpone", metavar="PATTERN", help="leave out the methods that match")
    arguments = parser.parse_args()
    if arguments.forget:
        trials.forget(arguments.forget)
    names = arguments.tables or TABLES
    for name in names:  # this only finds the trials that are missing
        TABLES[name]()
    trials.run_wanted(arguments.postpone)
    for name in names:
        table = TABLES[name]()
        if trials.WANTED:
            print(f"\n{name}, unfinished\n{table}")
        else:
            publish("measurements/papers.md", name, table)
        trials.WANTED.clear()


if __name__ == "__main__":
    main()
