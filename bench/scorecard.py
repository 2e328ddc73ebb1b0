"""A fixed sample of every standard task, with each figure beside a stored earlier run.

Run it before and after a change of behaviour. Figures are percentages of errors, so lower is better, unless a row
names another unit. The sample is the tuning speakers or files; --speakers others shows whether a gain is real.
"""

import argparse
import json
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np

import fastadapt as fa
from bench import exports, household, toolkits
from bench.household import RATE, orders, streamed, wake_takes
from bench.room import reverberation
from bench.speakers import DIGITS, Case, case
from bench.tasks import CORPORA, WORK, task
from fastadapt.evaluation.noise import Noise
from fastadapt.evaluation.scoring import Errors, count_errors
from fastadapt.search.confidence import THRESHOLD
from fastadapt.text.transcript import normalize

STORED = Path(__file__).with_name("scorecard.json")
HALVES = {"tuning": slice(0, None, 2), "others": slice(1, None, 2), "all": slice(None)}
FALSE_ALARMS = 3  # on all the orders
Figures = dict[str, float]


@cache
def en_us() -> fa.Model:
    return fa.load_model("en-us")


def percent(truths: Iterable[object]) -> float:
    return 100 * float(np.mean([bool(truth) for truth in truths]))


def _rate(own: Case, half: slice, profile_of: Callable[[str], fa.Profile | None], change=lambda one: one) -> float:
    errors = Errors()
    for name, said in sorted(own.test.by_speaker().items())[half]:
        recognizer = fa.Recognizer(own.model, lm=own.lm, profile=profile_of(name))
        for one in said:
            errors += count_errors(normalize(one.text), recognizer.decode(change(one)).text.split())
    return errors.rate


def adapted(name: str, counts: Sequence[int], half: slice) -> Figures:
    own = case(name)
    return {
        f"{count} utterances": _rate(own, half, partial(own.profile, count=count) if count else lambda _: None)
        for count in counts
    }


def untranscribed(half: slice) -> Figures:
    own = case("en-us-to-children")
    return {"1 utterance": _rate(own, half, partial(own.profile, count=1, supervised=False))}


def _self_adapted(own: Case, half: slice) -> float:
    plain = fa.Recognizer(own.model, lm=own.lm)
    return _rate(own, half, lambda name: plain.adapted_to(own.test.by_speaker()[name]).profile)


def _in_room_tone(one) -> tuple[np.ndarray, int]:
    """With 4 s on each side of steady noise that has the spectrum and the level of its own first 0.1 s."""
    samples = one.load(RATE)
    pause = samples[: RATE // 10] - samples[: RATE // 10].mean()
    hiss = np.random.default_rng(0).standard_normal(8 * RATE + len(pause) - 1)
    tone = np.convolve(hiss, pause * np.hanning(len(pause)), "valid")
    before, after = np.split(tone * pause.std() / tone.std(), 2)
    return np.concatenate([before, samples, after]) / 32768, RATE


def native(half: slice) -> Figures:
    own = case("native")
    return {
        "unadapted": _rate(own, half, lambda _: None),
        "in room tone": _rate(own, half, lambda _: None, _in_room_tone),
        "adapted": _self_adapted(own, half),
    }


def an4(_: slice) -> Figures:
    """Its test set is too small to halve."""
    work = task("an4")
    plain, sat = (
        Case(work.model(context="triphone", **more), work.test, work.test, work.lm) for more in ({}, {"sat": True})
    )
    return {"triphones": _rate(plain, slice(None), lambda _: None), "SAT, auto": _self_adapted(sat, slice(None))}


def rooms(half: slice) -> Figures:
    """Children, enrolled on one utterance in the room in which they are tested."""
    figures = {}
    for label, name, options in (
        ("men, pink 10 dB", "men-to-children", {"snr": 10}),
        ("en-us, pink 10 dB", "en-us-to-children", {"snr": 10}),
        ("en-us, telephone", "en-us-to-children", {"telephone": True}),
    ):
        own = case(name)
        names = set(sorted(own.test.by_speaker())[half])
        enrol, test = (part.subset(lambda one, names=names: one.speaker in names) for part in (own.enrol, own.test))
        noise = Noise("pink", options.get("snr"), RATE, telephone="telephone" in options)

        def heard(one, noise=noise):
            return noise.added(one.load(RATE), one.id) / 32768, RATE

        def profile(name, own=own, enrol=enrol):
            first = enrol.by_speaker()[name][0]
            return fa.adapt(own.model, heard(first), first.text)

        figures[label] = _rate(Case(own.model, enrol, test, own.lm), slice(None), profile, heard)
    return figures


def stream(half: slice) -> Figures:
    """Each child's test sentences through one stream, a second apart."""
    own = case("en-us-to-children")
    figures = {}
    for adapt in (False, True):
        errors = Errors()
        for _, said in sorted(own.test.by_speaker().items())[half]:
            live = fa.Recognizer(own.model, lm=own.lm).stream(adapt=adapt)
            samples = np.concatenate([np.pad(one.load(RATE), (0, RATE)) for one in said]) / 32768
            words = [word.text for result, _ in streamed(live, samples) for word in result.words]
            errors += count_errors([word for one in said for word in normalize(one.text)], words)
        figures["learning" if adapt else "unadapted"] = errors.rate
    return figures


def digit_commands(_: slice) -> Figures:
    """All three speakers, enrolled on each digit once."""
    own = case("digits")
    sentences = case("native").test.utterances
    wrong, plain, accepted, strangers = [], [], [], []
    for n, (name, said) in enumerate(own.test.by_speaker().items()):
        profile = own.profile(name, 10)
        for found, each in ((wrong, profile), (plain, None)):
            recognizer = fa.Recognizer(en_us(), grammar=DIGITS, profile=each)
            found += [recognizer.decode(one).text != one.text.lower() for one in said]
        seven = fa.Recognizer(en_us(), grammar=DIGITS[n : n + 7], profile=profile)
        strangers += [seven.decode(one).words for one in said if one.text.lower() not in DIGITS[n : n + 7]]
        accepted += [seven.decode(one).words for one in sentences[n::6]]
    return {
        "wrong or rejected, unadapted": percent(plain),
        "wrong or rejected, enrolled": percent(wrong),
        "other digits accepted": percent(strangers),
        "sentences accepted": percent(accepted),
    }


def coffee(half: slice) -> Figures:
    """In the kitchen, the seven ratios are dealt out among the orders."""
    recognizer = fa.Recognizer(en_us(), grammar=household.GRAMMAR)
    takes = orders()[half]
    ratios = np.resize(household.RATIOS, len(takes))
    return {
        "clean": percent(not take.is_right(recognizer.decode(take.audio()).text) for take in takes),
        "kitchen": percent(
            not take.is_right(recognizer.decode(take.audio(snr)).text) for take, snr in zip(takes, ratios, strict=True)
        ),
    }


def near_misses(half: slice) -> Figures:
    recognizer = fa.Recognizer(en_us(), grammar=household.cut_grammar())
    rejected: dict[bool, list[bool]] = {True: [], False: []}
    for take in orders()[half]:
        is_cut = any(word in value.split() for value in take.slots for word in household.CUT)
        rejected[is_cut].append(recognizer.decode(take.audio()).rejected)
    return {"other orders rejected": percent(rejected[False]), "cut values accepted": 100 - percent(rejected[True])}


def coffee_live(half: slice) -> Figures:
    recognizer = fa.Recognizer(en_us(), grammar=household.GRAMMAR)
    wrong = []
    for take in orders()[half]:
        texts = [result.text for result, _ in streamed(recognizer.stream(), take.samples()) if result.words]
        wrong.append(len(texts) != 1 or not take.is_right(texts[0]))
    return {"not one right result": percent(wrong)}


def wake_words(half: slice) -> Figures:
    """Misses at the default threshold, and at the one that lets FALSE_ALARMS through on as many orders."""
    recognizer = fa.Recognizer(en_us(), keywords=household.WAKE_WORDS, threshold=0.001)
    figures = {}
    for label, snr in (("clean", None), ("10 dB", 10)):
        found = [recognizer.decode(take.audio(snr)).words for take in orders()[half]]
        alarms = sorted((word.confidence for words in found for word in words), reverse=True)
        least = [*alarms, *[0] * 4][FALSE_ALARMS * len(found) // len(orders())]
        heard = ((take, recognizer.decode(take.audio(snr)).words) for take in wake_takes()[half])
        best = [max((one.confidence for one in words if one.text in take.slots), default=0) for take, words in heard]
        figures[f"{label}, missed at equal alarms"] = percent(score <= least for score in best)
        figures[f"{label}, missed by default"] = percent(score < THRESHOLD for score in best)
        figures[f"{label}, false alarms by default (count)"] = sum(score >= THRESHOLD for score in alarms)
    return figures


def _boundary_errors(model: fa.Model, folders: Sequence[Path]) -> tuple[np.ndarray, float]:
    """Milliseconds from each placed word's start and end to those of the .wrd files, and the percentage not placed."""
    errors = []
    lacking = []
    for folder in folders:
        with tempfile.TemporaryDirectory() as output:
            fa.align_corpus(model, folder, output, format="json", jobs=1)
            for path in sorted(Path(output).rglob("*.json")):
                rows = [line.split() for line in (folder / f"{path.stem}.wrd").read_text().splitlines()]
                words = json.loads(path.read_text())["words"]
                lacking += [word["status"] == "missing" for word in words]
                for row, word in zip(rows, words, strict=False) if len(rows) == len(words) else ():
                    if word["status"] != "missing":
                        errors += [word["start"] - int(row[0]) / RATE, word["end"] - int(row[1]) / RATE]
    return 1000 * np.abs(errors), percent(lacking)


def boundaries(half: slice) -> Figures:
    errors, lacking = _boundary_errors(en_us(), sorted((CORPORA / "timit-sample").iterdir())[half])
    return {"mean error (ms)": errors.mean(), "words missing": lacking}


def pocketsphinx(half: slice) -> Figures:
    """The real decoder, tuned, on our export for each child: five test sentences each."""
    options = exports.settings(*exports.TUNED)
    return {f"{n} utterances": exports.errors(exports.by_auto, n, options, half, 5).rate for n in (1, 10)}


def kaldi(half: slice) -> Figures:
    """The real decoder on our exports of tri3b, from one utterance. It needs Kaldi's programs on the PATH."""
    return toolkits.kaldi_rates(half) if shutil.which("gmm-decode-faster") else {}


TASKS: dict[str, Callable[[slice], Figures]] = {
    "en-us-to-children": partial(adapted, "en-us-to-children", (0, 1, 10)),
    "untranscribed": untranscribed,
    "en-us-to-adults": partial(adapted, "en-us-to-adults", (0, 1, 10)),
    "group": partial(adapted, "group", (0, 1)),
    "men-to-children": partial(adapted, "men-to-children", (0, 1, 10)),
    "adults-to-adults": partial(adapted, "adults-to-adults", (0, 1, 10)),
    "men-to-women": partial(adapted, "men-to-women", (0, 1, 5)),
    "an4": an4,
    "native": native,
    "digits": lambda _: adapted("digits", (0, 1, 3, 10), slice(None)),
    "digit-commands": digit_commands,
    "rooms": rooms,
    "reverberation": reverberation,
    "stream": stream,
    "coffee": coffee,
    "near-misses": near_misses,
    "coffee-live": coffee_live,
    "wake-words": wake_words,
    "boundaries": boundaries,
    "pocketsphinx": pocketsphinx,
    "kaldi": kaldi,
    "tri3b": partial(adapted, "tri3b", (0, 1, 10)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", help=f"of {', '.join(TASKS)}; by default all")
    parser.add_argument("--speakers", choices=HALVES, default="tuning")
    parser.add_argument("--retrain", action="store_true", help="forget the trained models; give it if training changed")
    parser.add_argument("--store", action="store_true", help="keep this run as the one to compare with")
    arguments = parser.parse_args()
    if strange := set(arguments.tasks) - set(TASKS):
        parser.error(f"there is no task {', '.join(sorted(strange))}")
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    if arguments.retrain:
        shutil.rmtree(WORK / "models", ignore_errors=True)
    stored = json.loads(STORED.read_text()) if STORED.exists() else {}
    earlier = stored.setdefault(arguments.speakers, {})
    print(f"{'':62}{'stored':>7}{'now':>7}")
    for name in arguments.tasks or TASKS:
        began = time.process_time()
        figures = {label: round(float(value), 1) for label, value in TASKS[name](HALVES[arguments.speakers]).items()}
        for label, value in figures.items():
            before = earlier.get(name, {}).get(label, np.nan)
            print(f"{name + ': ' + label:62}{before:7.1f}{value:7.1f}{'  worse' * bool(value > before)}")
        print(f"{'':76}  ({time.process_time() - began:.0f} s)", flush=True)
        if arguments.store:
            earlier[name] = figures
            STORED.write_text(json.dumps(stored, indent=1) + "\n")


if __name__ == "__main__":
    main()
