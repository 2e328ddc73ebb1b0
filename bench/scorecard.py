"""A fixed sample of every standard task, with each figure beside a stored earlier run.

Run it before and after a change of behaviour. Figures are percentages of errors, so lower is better, unless a row
names another unit. Defaults are chosen on the tuning speakers or files, and the others show whether a gain is real.

After a figure stands how far it may lie from that of other such speakers. After its change stands how far chance
moves it on the same speakers, and only a change beyond that is called better or worse. That leaves out the chance
in training: AN4's errors move by a point when a few training utterances are left out. Times compare on one idle
machine alone; `python -m bench.speed.costs CHECKOUT` takes them beside another commit's in one run.
"""

import argparse
import json
import shutil
import tempfile
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.stats import zscore

import fastadapt as fa
from bench import confidence_tasks, household, prompt_tasks
from bench.accuracy import examples, exports, following, room, toolkits
from bench.accuracy.speakers import DIGITS, Case, case
from bench.confidence_tasks import SURE, Outcome
from bench.devices import DEVICES
from bench.figures import HALVES, Figure
from bench.household import RATE, orders, streamed, wake_takes
from bench.speed import costs
from bench.tasks import CORPORA, WORK, ocean, task
from fastadapt.api.inputs import as_corpus
from fastadapt.evaluation.noise import Noise
from fastadapt.evaluation.scoring import Errors, count_errors
from fastadapt.search.confidence import THRESHOLD
from fastadapt.text.transcript import normalize

STORED = Path(__file__).with_name("scorecard.json")
FALSE_ALARMS = 3  # Keywords are also compared at the threshold that gives this many on all the orders.
FEW_SPEAKERS = 8  # With fewer, chance is judged from their utterances, which understates it.
Figures = dict[str, Figure]
percent = Figure.percent


@cache
def en_us() -> fa.Model:
    return fa.load_model("en-us")


def _rate(own: Case, half: slice, profile_of: Callable[[str], fa.Profile | None], change=lambda one: one) -> Figure:
    speakers = []
    for name, said in sorted(own.test.by_speaker().items())[half]:
        recognizer = fa.Recognizer(own.model, lm=own.lm, profile=profile_of(name))
        speakers.append(
            [count_errors(normalize(one.text), recognizer.decode(change(one)).text.split()) for one in said]
        )
    if len(speakers) < FEW_SPEAKERS:
        each = [errors for said in speakers for errors in said]
        speakers = [each[start :: 3 * FEW_SPEAKERS] for start in range(3 * FEW_SPEAKERS)]
    return Figure.of_errors(sum(said, Errors()) for said in speakers)


def adapted(name: str, counts: Sequence[int], half: slice) -> Figures:
    own = case(name)
    return {
        f"{count} utterances": _rate(own, half, partial(own.profile, count=count) if count else lambda _: None)
        for count in counts
    }


def untranscribed(half: slice) -> Figures:
    own = case("en-us-to-children")
    return {"1 utterance": _rate(own, half, partial(own.profile, count=1, supervised=False))}


def _self_adapted(own: Case, half: slice) -> Figure:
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


def librispeech(half: slice) -> Figures:
    """Each speaker's first sentence enrols, and their next three are tested."""
    speech = as_corpus(CORPORA / "librispeech")
    tested = {one.id for said in speech.by_speaker().values() for one in said[1:4]}
    own = Case(en_us(), speech, speech.subset(lambda one: one.id in tested), None)
    return {"1 utterance": _rate(own, half, partial(own.profile, count=1))}


def an4(half: slice) -> Figures:
    work = task("an4")
    plain, sat = (
        Case(work.model(context="triphone", **more), work.test, work.test, work.lm) for more in ({}, {"sat": True})
    )
    return {"triphones": _rate(plain, half, lambda _: None), "SAT, auto": _self_adapted(sat, half)}


def rooms(half: slice) -> Figures:
    """Children, enrolled on one utterance in the room in which they are tested."""
    figures = {}
    for label, name, heard in (
        ("men, pink 10 dB", "men-to-children", Noise("pink", 10, RATE).added),
        ("en-us, pink 10 dB", "en-us-to-children", Noise("pink", 10, RATE).added),
        ("en-us, telephone", "en-us-to-children", Noise("pink", None, RATE, telephone=True).added),
        ("en-us, RT60 0.5 s", "en-us-to-children", room.simulated(reverb=0.5)),
    ):
        figures[label] = Figure.of_errors(room.file_errors(name, heard, "auto", half))
    return figures


def stream(half: slice) -> Figures:
    """Each child's test sentences through one stream, a second apart."""
    own = case("en-us-to-children")

    def errors(said: Sequence, adapt: bool) -> Errors:
        live = fa.Recognizer(own.model, lm=own.lm).stream(adapt=adapt)
        samples = np.concatenate([np.pad(one.load(RATE), (0, RATE)) for one in said]) / 32768
        words = [word.text for result, _ in streamed(live, samples) for word in result.words]
        return count_errors([word for one in said for word in normalize(one.text)], words)

    speakers = [said for _, said in sorted(own.test.by_speaker().items())[half]]
    kinds = {"unadapted": False, "learning": True}
    return {label: Figure.of_errors(errors(said, adapt) for said in speakers) for label, adapt in kinds.items()}


def family(half: slice) -> Figures:
    """Households of two children and two adults, each enrolled on five sentences, with the next child as a guest."""
    enrol, test = (ocean(f"children_{part}", f"adults_{part}").by_speaker() for part in ("enrol", "test"))
    children, adults = (sorted(ocean(f"{group}_test").by_speaker())[half] for group in ("children", "adults"))
    own = replace(case("en-us-to-children"), enrol=ocean("children_enrol", "adults_enrol"))
    misnamed, guests = [], []
    for home in range(len(adults) // 2):
        members = [*children[3 * home : 3 * home + 2], *adults[2 * home : 2 * home + 2]]
        profiles = {name: own.profile(name, 5) for name in members}
        recognizer = fa.Recognizer(own.model, lm=["yes"], profiles=profiles)
        misnamed += [[recognizer.decode(one).speaker != name for one in test[name]] for name in members]
        guests += [
            recognizer.decode(one).speaker for one in (*test[children[3 * home + 2]], *enrol[children[3 * home + 2]])
        ]
    return {"speaker not named": Figure.of_groups(misnamed, 100), "guests named": percent(guests)}


def digit_commands(half: slice) -> Figures:
    """Enrolled on each digit once."""
    own = case("digits")
    sentences = case("native").test.utterances
    wrong, plain, accepted, strangers = [], [], [], []
    for n, (name, said) in list(enumerate(own.test.by_speaker().items()))[half]:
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


def _errors(outcomes: Iterable[Outcome]) -> Figure:
    return percent(one.is_error for one in outcomes)


def _wrong_but(outcomes: Iterable[Outcome], least: float) -> Figure:
    """The share of all the outcomes that are wrong and have at least this confidence."""
    return percent(not one.right and one.confidence >= least for one in outcomes)


def words(half: slice) -> Figures:
    """Single words. Other words and noises are right when they are rejected."""
    found = list(confidence_tasks.words(half))
    return {"wrong": _errors(found), "wrong and accepted": _wrong_but(found, THRESHOLD)}


def codes(half: slice) -> Figures:
    letters, digits = list(confidence_tasks.letter_codes(half)), list(confidence_tasks.digit_codes(half))
    return {
        "wrong ones at 0.9": percent(one.confidence >= SURE for one in letters + digits if not one.right),
        "right digit codes rejected": percent(not one.accepted for one in digits if one.right),
    }


def home(half: slice) -> Figures:
    found = list(confidence_tasks.home(half))
    return {
        "wrong": _errors(found),
        "wrong and accepted": _wrong_but(found, THRESHOLD),
        "wrong at 0.9": _wrong_but(found, SURE),
    }


def devices(half: slice) -> Figures:
    return {name: _errors(confidence_tasks.coffee(half, device)) for name, device in DEVICES.items()}


def part_of_a_phrase(half: slice) -> Figures:
    recognizer = fa.Recognizer(en_us(), keywords=confidence_tasks.PARTS)

    def found(*phrases: str) -> list[str]:
        return [recognizer.decode(take.audio()).text for take in wake_takes()[half] if take.slots[0] in phrases]

    return {
        "woken by one word of two": percent(found("jarvis", "computer")),
        "smart mirror not the only find": percent(text != "smart mirror" for text in found("smart mirror")),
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
    return {
        "other orders rejected": percent(rejected[False]),
        "cut values accepted": percent(not each for each in rejected[True]),
    }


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
        figures[f"{label}, false alarms by default (count)"] = Figure.total(
            sum(word.confidence >= THRESHOLD for word in words) for words in found
        )
    return figures


def boundaries(half: slice) -> Figures:
    """Each placed word's start and end against those of the .wrd files."""
    errors = []
    lacking = []
    for folder in sorted((CORPORA / "timit-sample").iterdir())[half]:
        with tempfile.TemporaryDirectory() as output:
            fa.align_corpus(en_us(), folder, output, format="json", jobs=1)
            for path in sorted(Path(output).rglob("*.json")):
                rows = [line.split() for line in (folder / f"{path.stem}.wrd").read_text().splitlines()]
                words = json.loads(path.read_text())["words"]
                lacking += [word["status"] == "missing" for word in words]
                pairs = zip(rows, words, strict=True) if len(rows) == len(words) else ()
                placed = [(row, word) for row, word in pairs if word["status"] != "missing"]
                errors.append(
                    [abs(w[key] - int(row[n]) / RATE) for row, w in placed for n, key in enumerate(("start", "end"))]
                )
    return {"mean error (ms)": Figure.of_groups(errors, 1000), "words missing": percent(lacking)}


def followed(half: slice) -> Figures:
    test = ocean("children_test")
    pool = [word for one in test.utterances for word in one.text.split()]
    children = {name: defaultdict(list) for name in list(test.by_speaker())[half]}
    for name, found in children.items():
        following.follow_child(en_us(), name, pool, found)

    def share(key: str, wanted: bool) -> Figure:
        return Figure.of_groups(([value == wanted for value in found[key]] for found in children.values()), 100)

    return {
        "not lit in time": share("lit in time", False),
        "changed words not marked": share("changed", False),
        "skipped words not marked": share("skipped", False),
        "well-read words marked": share("well read", True),
    }


def marks(name: str, half: slice) -> Figures:
    wrong, true = prompt_tasks.marked(prompt_tasks.PROMPT_TRIALS[name](half))
    return {
        "wrong words ok": Figure.of_groups(([not mark for mark in own] for own in wrong), 100),
        "right words marked": Figure.of_groups(true, 100),
    }


def phone_scores(half: slice) -> Figures:
    """The mean squared gap between standardised scores and marks is 2 (1 - r)."""
    figures = {}
    for group in "children", "adults":
        ours, theirs = zscore([(phone.score, mark) for phone, mark in prompt_tasks.scored(f"{group}_test", half)]).T
        figures[f"{group}, 100 (1 - correlation)"] = Figure.of_groups(np.array_split((ours - theirs) ** 2, 10), 50)
    return figures


def pocketsphinx(half: slice) -> Figures:
    """The real decoder, tuned, on our export for each child: five test sentences each."""
    options = exports.settings(*exports.TUNED)
    return {
        f"{n} utterances": Figure.of_errors(exports.speaker_errors(exports.by_auto, n, options, half, 5))
        for n in (1, 10)
    }


def kaldi(half: slice) -> Figures:
    """The real decoder on our exports of tri3b, from one utterance. It needs Kaldi's programs on the PATH."""
    found = toolkits.kaldi_errors(half) if shutil.which("gmm-decode-faster") else {}
    return {label: Figure.of_errors(errors) for label, errors in found.items()}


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
    "librispeech": librispeech,
    "digits": partial(adapted, "digits", (0, 1, 3, 10)),
    "digit-commands": digit_commands,
    "rooms": rooms,
    "stream": stream,
    "family": family,
    "words": words,
    "codes": codes,
    "home": home,
    "coffee": coffee,
    "devices": devices,
    "unrelated": lambda half: {"accepted": _errors(confidence_tasks.unrelated(half))},
    "near-misses": near_misses,
    "coffee-live": coffee_live,
    "wake-words": wake_words,
    "part-of-a-phrase": part_of_a_phrase,
    "examples": examples.figures,
    "boundaries": boundaries,
    "following": followed,
    "cards": partial(marks, "cards"),
    "neighbours": partial(marks, "children's neighbours"),
    "native-neighbours": partial(marks, "librispeech's neighbours"),
    "phone-scores": phone_scores,
    "pocketsphinx": pocketsphinx,
    "kaldi": kaldi,
    "tri3b": partial(adapted, "tri3b", (0, 1, 10)),
    "costs": lambda half: {label: Figure.mean(values) for label, values in costs.measure(half).items()},
}


def read_run(path: Path) -> dict[str, dict[str, Figure]]:
    """A stored run's figures, by row and then by half."""
    rows = json.loads(path.read_text()) if path.exists() else {}
    return {row: {half: Figure(*np.array(sums)) for half, sums in halves.items()} for row, halves in rows.items()}


def write_run(path: Path, run: dict[str, dict[str, Figure]]) -> None:
    """A row to a line, so that a diff shows which ones moved."""

    def sums(figure: Figure) -> list[list[float]]:
        return [[float(f"{value:.6g}") for value in values] for values in (figure.amounts, figure.bases)]

    rows = {row: {half: sums(figure) for half, figure in halves.items()} for row, halves in run.items()}
    lines = [f"{json.dumps(row)}: {json.dumps(halves, separators=(',', ':'))}" for row, halves in rows.items()]
    path.write_text("{\n" + ",\n".join(lines).replace(".0,", ",").replace(".0]", "]") + "\n}\n")


def cell(now: Figure, before: Figure | None) -> str:
    shown = f"{now.value:8.1f} ±{now.chance:<6.1f}"
    if before is None:
        return f"{shown:38}"
    change = now.value - before.value
    chance = now.chance_of_change(before)
    verdict = "" if abs(change) <= chance + 1e-3 else "worse" if change > 0 else "better"
    return f"{shown}{change:+8.1f} ±{chance:<6.1f}{verdict:6}"


def show(row: str, now: dict[str, Figure], before: dict[str, Figure]) -> None:
    cells = [cell(figure, before.get(half)) for half, figure in now.items()]
    if len(now) > 1:
        both = before["tuning"] + before["others"] if before.keys() == now.keys() else None
        cells.append(cell(now["tuning"] + now["others"], both))
    print(f"{row:52}", *cells, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tasks", nargs="*", help=f"of {', '.join(TASKS)}; by default all")
    parser.add_argument("--speakers", choices=[*HALVES, "all"], default="all")
    parser.add_argument("--retrain", action="store_true", help="forget the trained models; give it if training changed")
    parser.add_argument("--against", type=Path, default=STORED, metavar="FILE", help="the run to compare with")
    parser.add_argument("--store", type=Path, nargs="?", const=STORED, metavar="FILE", help="keep this run")
    arguments = parser.parse_args()
    if strange := set(arguments.tasks) - set(TASKS):
        parser.error(f"there is no task {', '.join(sorted(strange))}")
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    if arguments.retrain:
        shutil.rmtree(WORK / "models", ignore_errors=True)
    halves = [half for half in HALVES if arguments.speakers in (half, "all")]
    earlier = read_run(arguments.against)
    print(f"{'':52}", *(f"{title:>8}{'change':>16}{'':14}" for title in halves + ["both"] * (len(halves) > 1)))
    for name in arguments.tasks or TASKS:
        began = time.perf_counter()
        found = {half: TASKS[name](HALVES[half]) for half in halves}
        rows = {f"{name}: {label}": {half: found[half][label] for half in halves} for label in found[halves[0]]}
        for row, now in rows.items():
            show(row, now, earlier.get(row, {}))
        print(f"{'':4}({time.perf_counter() - began:.0f} s)", flush=True)
        if arguments.store:
            kept = read_run(arguments.store)
            write_run(arguments.store, kept | {row: kept.get(row, {}) | now for row, now in rows.items()})


if __name__ == "__main__":
    main()
