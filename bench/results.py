"""The accuracy tables of docs/results.md. Models and finished cells are kept in the work folder, so that a
run can be resumed; delete that folder after changing the code."""

import argparse
import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from types import SimpleNamespace

import fastadapt as fa
from bench.tasks import ROOT, WORK, markdown, publish, task
from fastadapt.adaptation.methods import METHODS
from fastadapt.evaluation.plots import draw_errors, picture
from fastadapt.evaluation.significance import matched_pairs

PLAIN = [name for name in METHODS if name not in ("none", "select", "bank")]
MAIN = ["auto", "g-pa", "gpaa", "mpaa", "psat-mpaa", "vtln", "mllr"]
CURVES = ["mllr", "gpaa", "psat-mpaa", "vtln", "auto"]
HALF = "every second speaker"
VARIANTS = {
    "": {},
    "--algorithm viterbi": {"algorithm": "viterbi"},
    "--tying ptm": {"tying": "ptm"},
    "--tying ptm --context triphone": {"tying": "ptm", "context": "triphone"},
    "--sat": {"sat": "exact"},
    "--sat --sat-classes 4": {"sat": "exact", "sat_classes": 4},
    "--sat --fixed-variances": {"sat": "exact", "fixed_variances": True},
    "--sat inverse": {"sat": "inverse"},
    "--sat constrained": {"sat": "constrained"},
    "--sat warp": {"sat": "warp"},
}
JOBS: int | None = None


def cells(
    name: str, label: str, model: Callable[[], fa.Model], wanted: dict[int | str, Sequence[str]], **options: object
) -> dict[tuple[str, int | str], SimpleNamespace]:
    """Rows by (method, amount), for the methods wanted at each amount. "none" is at 0."""
    path = WORK / "cells" / "-".join([name, label, *(f"{key}={value}" for key, value in options.items())])
    known = {(row["method"], row["utterances"]): row for row in (json.loads(path.read_text()) if path.exists() else [])}
    groups: dict[tuple[int | str, ...], list[str]] = {}
    for method in dict.fromkeys(method for methods in wanted.values() for method in methods):
        amounts = tuple(n for n, methods in wanted.items() if method in methods and (method, n) not in known)
        groups.setdefault(amounts, []).append(method)
    for amounts, methods in groups.items():
        if amounts:
            parts = task(name)
            if label == HALF:
                kept = set(list(parts.test.by_speaker())[::2])
                parts = replace(parts, test=parts.test.subset(lambda utterance, kept=kept: utterance.speaker in kept))
            found = fa.evaluate(
                model(), parts.enrol, parts.test, lm=parts.lm, methods=methods, utterances=amounts, jobs=JOBS, **options
            )
            known |= {(row.method, row.utterances): asdict(row) for row in found.rows}
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(list(known.values())))
    return {key: SimpleNamespace(**row) for key, row in known.items()}


def _grid(columns: dict[str, tuple[dict, int | str]], methods: Sequence[str]) -> str:
    rows = [["`none`", *(found["none", 0].wer for found, _ in columns.values())]]
    rows += [
        [f"`{m}`", *(found[m, n].wer if (m, n) in found else "" for found, n in columns.values())] for m in methods
    ]
    return markdown(["method", *columns], rows)


def monophones() -> None:
    headline = []
    curves = {}
    for name, some, most in (("men-to-women", 3, 5), ("men-to-children", 3, 10), ("adults-to-adults", 3, 10)):
        model = task(name).model
        told = cells(name, "mono", model, {1: PLAIN, some: CURVES if "men" in name else [], most: PLAIN})
        unsure = {"men-to-women": PLAIN, "men-to-children": ["auto", "gpaa", "mllr"]}.get(name, ["auto"])
        untold = cells(name, "mono", model, {1: unsure, most: unsure}, unsupervised=True)
        amounts = [n for n in (1, some, most) if ("auto", n) in told]
        columns = {str(n): (told, n) for n in amounts} | {f"{n}, no transcript": (untold, n) for n in (1, most)}
        publish("results.md", name, _grid(columns, PLAIN))
        best = [told["auto", 1], untold["auto", 1], told["auto", most]]
        none = told["none", 0]
        headline.append(
            [
                name,
                f"{none.wer:.1f} ({none.interval[0]:.0f} to {none.interval[1]:.0f})",
                *(f"{row.cut:.1f}% (p = {row.p_value:.1g})" for row in best),
            ]
        )
        curves[name] = told
    header = ["task", "unadapted WER (95% interval)", "1 utterance", "1, no transcript", "all enrolment speech"]
    publish("results.md", "headline", markdown(header, headline))
    with picture(ROOT / "docs" / "curve.png", (11, 3.8)) as figure:
        for axes, name in zip(figure.subplots(1, 2), ("men-to-children", "men-to-women"), strict=True):
            shown = ["none", *CURVES]
            draw_errors(
                axes,
                [(m, row.seconds, row.wer) for m in shown for (method, _), row in curves[name].items() if method == m],
            )
            axes.set_title(name)
        figure.axes[0].get_legend().remove()
    pairs = (
        ("gpaa", "mllr", 1),
        ("mpaa", "gpaa", -1),
        ("psat-mpaa", "mllr", 1),
        ("psat-mpaa", "mllr", -1),
        ("g-pa", "vtln", 1),
    )
    rows = [[f"`{a}` against `{b}`", "1" if n > 0 else "all"] for a, b, n in pairs]
    for found in curves.values():
        for row, (a, b, n) in zip(rows, pairs, strict=True):
            first, second = (found[method, 1 if n > 0 else max(amount for _, amount in found)] for method in (a, b))
            row.append(f"{first.wer - second.wer:+.1f} (p = {matched_pairs(first.errors, second.errors):.1g})")
    publish("results.md", "claims", markdown(["difference in WER", "utterances", *curves], rows))


def narrow_band() -> None:
    found = cells("men-to-children", "8k", lambda: task("men-to-children").model(rate=8000), {1: MAIN, 10: MAIN})
    publish("results.md", "8 kHz", _grid({"1": (found, 1), "10": (found, 10)}, MAIN))


def an4() -> None:
    rows = []
    methods = ["auto", "mllr", "fmllr"]
    for label, keep in (("plain", ""), ("SAT", "sat")):
        model = _only(task("an4").model(context="triphone", sat="exact"), keep)
        found = cells("an4", label, lambda model=model: model, {"all": methods}, unsupervised=True)
        rows.append([label, found["none", 0].wer, *(found[m, "all"].wer for m in methods)])
    publish("results.md", "an4", markdown(["triphone model", "`none`", *(f"`{m}`" for m in methods)], rows))


def variants() -> None:
    rows = []
    methods = ["auto", "mllr", "fmllr", "vtln+map"]
    for flags, options in VARIANTS.items():
        model = partial(task("an4").model, **options)
        found = cells("an4", f"variant {flags}", model, {"all": methods}, unsupervised=True)
        rows.append([f"`{flags}`" if flags else "none", found["none", 0].wer, *(found[m, "all"].wer for m in methods)])
    publish("results.md", "variants", markdown(["training flags", "`none`", *(f"`{m}`" for m in methods)], rows))


def _only(model: fa.Model, keep: str = "") -> fa.Model:
    """SAT and the bank add to a model without changing the rest, so one training gives all three."""
    model = model if keep == "sat" else replace(model, canonical=None, speakers=None)
    return model if keep == "bank" else replace(model, bank=None)


def _all(keep: str) -> Callable[[], fa.Model]:
    return lambda: _only(task("all-to-all").model(sat="exact", bank=True), keep)


def sat() -> None:
    columns = [("none", 0), ("auto", 1), ("auto", 10), ("mllr", 10), ("select", 1), ("bank", 1)]
    rows = []
    for keep, once, often in (("", [], ["mllr"]), ("sat", ["select"], ["mllr"]), ("bank", ["bank"], [])):
        found = cells("all-to-all", keep or "plain", _all(keep), {1: ["auto", *once], 10: ["auto", *often]})
        figures = (f"{found[cell].wer:.1f} ({found[cell].active:.0f})" if cell in found else "" for cell in columns)
        rows.append([f"`--{keep}`" if keep else "plain", *figures])
    publish("results.md", "sat", markdown(["model", *(f"`{m}`" + f", {n}" * bool(n) for m, n in columns)], rows))


def bank() -> None:
    methods = ["bank", "map", "mllr"]
    sizes = (4, 26, 80)
    bare = ":interpolation=0:template=0"
    sweep = [[("bank" if n == 26 else f"bank:speakers={n}") + rest for n in sizes] for rest in ("", bare)]
    options = ["bank:weighting=0", "bank:clustering=minimax", "bank:clustering=k-means"]
    clean = cells("all-to-all", HALF, _all("bank"), {1: [*methods, *sweep[0], *sweep[1], *options]}, unsupervised=True)
    rows = [
        [label, *(clean[name, 1].wer for name in names)]
        for label, names in zip(("with", "without"), sweep, strict=True)
    ]
    table = markdown(["interpolation", *(f"N = {n}" for n in sizes)], rows)
    others = markdown([f"`{name}`" for name in options], [[clean[name, 1].wer for name in options]])
    publish("results.md", "bank sizes", f"{table}\n\n{others}")
    noisy = {
        f"{snr} dB": (cells("all-to-all", HALF, _all("bank"), {1: methods}, unsupervised=True, snr=snr), 1)
        for snr in (25, 20, 15, 10)
    }
    publish("results.md", "bank noise", _grid({"clean": (clean, 1), **noisy}, methods))


PARTS = {part.__name__: part for part in (monophones, narrow_band, an4, variants, sat, bank)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    JOBS = arguments.jobs
    for part in arguments.parts or PARTS:
        PARTS[part]()
