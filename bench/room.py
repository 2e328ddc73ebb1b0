"""Noise and the telephone band: errors against the ratio, kinds of room, streams, and the cost.

Error rates are kept in the work folder under `room`, so a run can be resumed. Delete it when the code changes.
"""

import argparse
import json
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import soundfile

import fastadapt as fa
from bench import exports
from bench.conditions import plain, with_bank
from bench.streaming import played
from bench.tasks import BIGRAM, ROOT, WORK, markdown, publish, task
from bench.timing import medians
from fastadapt.adaptation.room.finding import in_room
from fastadapt.corpus.corpus import Corpus, Utterance
from fastadapt.evaluation.noise import Noise
from fastadapt.evaluation.plots import picture
from fastadapt.evaluation.scoring import Errors, count_errors

PAGE = "room.md"
RATE = 16000
ADULTS = "adults-to-adults"
RATIOS = (None, 20, 15, 10, 5)
BLIND = "auto:room=false"
KINDS = {"pink, 10 dB": ("pink", 10), "babble, 10 dB": ("babble", 10), "hum, 10 dB": ("hum", 10), "telephone": None}

Kind = tuple[str, float | None] | None  # a noise and its ratio, or the telephone line
CLEAN = ("pink", None)


@cache
def model_of(name: str) -> fa.Model:
    if name == "bank":
        return with_bank(plain(ADULTS)).model()
    return exports.en_us() if name == "en-us" else task(ADULTS).model()


def kept(key: str, measure: Callable[[], float]) -> float:
    path = WORK / "room" / f"{key}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(measure()))
    return json.loads(path.read_text())


@cache
def spoiled(kind: Kind) -> tuple[Corpus, Corpus]:
    """Each adult's first enrolment utterance and test speech, as `evaluate` would make them sound."""
    parts = task(ADULTS)
    everyone = parts.enrol.utterances + parts.test.utterances
    noise = Noise(*(kind or CLEAN), RATE, telephone=kind is None, utterances=everyone)
    first = [said[0] for said in parts.enrol.by_speaker().values()]
    enrol, test = (
        Corpus("", tuple(replace(u, audio=(noise.added(u.load(RATE), u.id) / 32768, RATE)) for u in utterances))
        for utterances in (first, parts.test.utterances)
    )
    return enrol, test


def test_speech(name: str, kind: Kind) -> tuple[Utterance, ...]:
    """For en-us and PocketSphinx, which are slower, only each speaker's first few utterances."""
    most = exports.TEST_UTTERANCES if name == "en-us" else None
    return tuple(u for said in spoiled(kind)[1].by_speaker().values() for u in said[:most])


def recognizers(name: str, method: str, kind: Kind) -> dict[str, fa.Recognizer]:
    model = model_of(name)
    return {
        u.speaker: fa.Recognizer(model, lm=BIGRAM, profile=fa.adapt(model, u.audio, u.text, method=method))
        for u in spoiled(kind)[0].utterances
    }


def decoded(by_speaker: dict[str, fa.Recognizer], utterances: tuple[Utterance, ...]) -> float:
    heard = (count_errors(u.text.split(), by_speaker[u.speaker].decode(u.audio).text.split()) for u in utterances)
    return sum(heard, Errors()).rate


def wer(name: str, method: str, enrolled: Kind, tested: Kind | str = "") -> float:
    tested = enrolled if tested == "" else tested
    return kept(
        f"{name} {method.replace(':', ' ')} {enrolled} {tested}",
        lambda: decoded(recognizers(name, method, enrolled), test_speech(name, tested)),
    )


def pocketsphinx(kind: Kind) -> float:
    def measure() -> float:
        said = test_speech("en-us", kind)
        with tempfile.TemporaryDirectory() as folder:
            files = [replace(u, audio=Path(folder, f"{u.id}.wav")) for u in said]
            for file, u in zip(files, said, strict=True):
                soundfile.write(file.audio, u.audio[0].clip(-1, 1), RATE)
            command = exports.sphinx_command(files, remove_noise=True, **exports.settings(*exports.TUNED))
            lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
        return exports.scored(files, lines).rate

    return kept(f"pocketsphinx {kind}", measure)


def curve() -> None:
    kinds = [("pink", ratio) for ratio in RATIOS]
    trained = {"unadapted": "none", "`vts`": "vts", f"`{BLIND}`": BLIND, "`auto`": "auto"}
    panels = {
        "trained on adults": {label: [wer("trained", m, kind) for kind in kinds] for label, m in trained.items()}
        | {"`bank`": [wer("bank", "bank", kind) for kind in kinds]},
        "en-us": {label: [wer("en-us", m, kind) for kind in kinds] for label, m in trained.items() if m != "vts"}
        | {"PocketSphinx": [pocketsphinx(kind) for kind in kinds]},
    }
    steps = ["clean" if ratio is None else f"{ratio} dB" for ratio in RATIOS]
    rows = [[title, label, *rates] for title, lines in panels.items() for label, rates in lines.items()]
    publish(PAGE, "curve", markdown(["model", "method", *steps], rows))
    colours = {"unadapted": "grey", f"`{BLIND}`": "tab:blue", "`auto`": "black", "`vts`": "tab:green"}
    with picture(ROOT / "docs" / "room.png", (8, 3.4)) as figure:
        for axes, (title, lines) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
            for label, rates in lines.items():
                axes.plot(steps, rates, marker="o", label=label.strip("`"), color=colours.get(label, "tab:orange"))
            axes.set(title=title, xlabel="signal-to-noise ratio", ylabel="word error rate (%)")
            axes.legend(frameon=False)


def kinds() -> None:
    rows = []
    for name in ("trained", "en-us"):
        for label, kind in KINDS.items():
            none, blind, auto = (wer(name, method, kind) for method in ("none", BLIND, "auto"))
            shares = [
                f"{100 * (before - auto) / added:.0f}%" if (added := before - wer(name, method, CLEAN)) > 5 else "-"
                for method, before in (("none", none), (BLIND, blind))
            ]
            rows.append([name, label, none, blind, auto, *shares])
    header = ["model", "room", "unadapted", f"`{BLIND}`", "`auto`", "removed", "removed by compensation"]
    publish(PAGE, "kinds", markdown(header, rows))


def apart() -> None:
    rooms = {"quiet": CLEAN, "pink, 10 dB": ("pink", 10), "telephone": None}
    rows = [["not at all", *(wer("trained", "none", kind) for kind in rooms.values())]]
    rows += [[label, *(wer("trained", "auto", at, kind) for kind in rooms.values())] for label, at in rooms.items()]
    publish(PAGE, "apart", markdown(["enrolled in", *(f"tested in {label}" for label in rooms)], rows))


def _partly_noisy(said: list[Utterance], source: str, part: slice) -> list[Utterance]:
    """The utterances, with one unbroken noise at 10 dB over some of them."""
    pieces = [u.load(RATE) for u in said]
    noise = Noise(source, 10, RATE, utterances=task(ADULTS).enrol.utterances)
    noisy = noise.added(np.concatenate(pieces[part]), task(ADULTS).enrol.by_speaker()[said[0].speaker][0].id)
    pieces[part] = np.split(noisy, np.cumsum([len(piece) for piece in pieces[part]])[:-1])
    return [replace(u, audio=(piece / 32768, RATE)) for u, piece in zip(said, pieces, strict=True)]


def streams() -> None:
    def measure(source: str, part: slice | None, method: str, live: bool) -> float:
        by_speaker = recognizers("trained", method, CLEAN)
        scripts = list(task(ADULTS).test.by_speaker().values())
        scripts = [_partly_noisy(said, source, part) if part else said for said in scripts]
        if not live:
            return decoded(by_speaker, tuple(u for said in scripts for u in said))
        return sum((e for said in scripts for e in played(by_speaker[said[0].speaker].stream(), said)), Errors()).rate

    cases = {
        "none": ("pink", None),
        "pink, starting halfway": ("pink", slice(5, None)),
        "pink, stopping halfway": ("pink", slice(5)),
        "babble, starting halfway": ("babble", slice(5, None)),
    }
    ways = {"each file alone": ("auto", False), "one stream": ("auto", True), f"one stream, `{BLIND}`": (BLIND, True)}
    rows = [
        [
            label,
            *(kept(f"stream {label} {n}", lambda a=(*case, *way): measure(*a)) for n, way in enumerate(ways.values())),
        ]
        for label, case in cases.items()
    ]
    publish(PAGE, "streams", markdown(["noise at 10 dB", *ways], rows))


def cost() -> None:
    rows = []
    for name in ("trained", "en-us"):
        for label, kind in (("clean", CLEAN), ("pink, 5 dB", ("pink", 5)), ("telephone", None)):
            enrol, test = spoiled(kind)
            first = enrol.utterances[0]
            profile = fa.adapt(model_of(name), first.audio, first.text)
            recognizer = fa.Recognizer(model_of(name), lm=BIGRAM, profile=profile)
            model = profile.apply(model_of(name))
            samples = [u.load(RATE) for u in test.by_speaker()[first.speaker]]

            def compensate(model: fa.Model = model, samples: list = samples) -> None:
                for one in samples:
                    heard, features = in_room(model, one)
                    heard.mixtures.score(features[:0])  # packs the Gaussians

            whole, features, decoding = medians(
                compensate,
                lambda model=model, samples=samples: [model.features(one) for one in samples],
                lambda r=recognizer, samples=samples: [r.decode((one / 32768, RATE)) for one in samples],
                runs=5,
                clock=time.process_time,
            )
            extra = whole - features
            each = 1000 / len(samples)
            rows.append(
                [name, label, f"{each * extra:.2f}", each * (decoding - extra), 100 * extra / (decoding - extra)]
            )
    publish(PAGE, "cost", markdown(["model", "room", "compensating (ms)", "decoding (ms)", "share (%)"], rows))
    publish(
        PAGE,
        "clean",
        markdown(["model", "adapting", "adapting and decoding"], [_clean_cost("trained"), _clean_cost("en-us")]),
    )


def _clean_cost(name: str) -> list[object]:
    model = model_of(name)
    enrol, test = spoiled(CLEAN)
    few = enrol.utterances[:3]
    said = [test.by_speaker()[u.speaker] for u in few]

    def adapting(method: str) -> list[fa.Profile]:
        return [fa.adapt(model, u.audio, u.text, method=method) for u in few]

    def decoding(made: list[fa.Recognizer]) -> list[object]:
        return [recognizer.decode(u.audio) for recognizer, own in zip(made, said, strict=True) for u in own]

    methods = ("auto", BLIND)
    made = [[fa.Recognizer(model, lm=BIGRAM, profile=profile) for profile in adapting(method)] for method in methods]
    learning = medians(*(partial(adapting, method) for method in methods), runs=15, clock=time.process_time)
    hearing = medians(*(partial(decoding, each) for each in made), runs=5, clock=time.process_time)
    both = np.add(learning, hearing)
    return [name, *(f"{100 * (ours / blind - 1):+.1f}%" for ours, blind in (learning, both))]


PARTS = {part.__name__: part for part in (kinds, apart, streams, cost, curve)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    for chosen in parser.parse_args().parts or PARTS:
        PARTS[chosen]()
