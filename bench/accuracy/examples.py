"""Commands by example: errors, rejection, noise, wake phrases and cost."""

import time
import warnings
from collections.abc import Iterator, Sequence
from functools import cache
from unittest.mock import patch

import numpy as np

import fastadapt as fa
from bench.command_tasks import digit_speakers, en_us
from bench.figures import HALVES, Figure
from bench.household import RATE, Take, orders, streamed, wake_takes
from bench.tasks import CORPORA, markdown, publish
from fastadapt.room.vts import Room

PAGE = "measurements/examples.md"
KITCHEN_DB = 15
Audio = tuple[np.ndarray, int]
Voice = dict[str, list[Audio]]  # Each word has six takes: three to teach, and three to test.


@cache
def arabic(snr: float | None = None) -> list[Voice]:
    """Only the takes to test are put in the kitchen."""
    return [
        {
            word.name: [Take(word / f"{n}.ogg", ()).audio(snr if n > 3 else None) for n in range(1, 7)]
            for word in sorted(speaker.iterdir())
        }
        for speaker in sorted(CORPORA.glob("arabic-commands/s*"))
    ]


@cache
def digits() -> list[Voice]:
    return [
        {
            word: [one.audio for one in speaker.test if one.text == word][:6]
            for word in sorted({one.text for one in speaker.test})
        }
        for speaker in digit_speakers()
    ]


def taught(voice: Voice, labels: Sequence[str], takes: int, **options: object) -> fa.Recognizer:
    return fa.Recognizer(en_us(), examples={label: voice[label][:takes] for label in labels}, **options)


def trials(
    voices: list[Voice], takes: int, lists: Sequence[slice], **options: object
) -> Iterator[tuple[bool, bool, bool]]:
    """For each test of each list of labels: whether its word was taught, was given, and whether any was."""
    for voice in voices:
        for chosen in lists:
            labels = list(voice)[chosen]
            recognizer = taught(voice, labels, takes, **{k: labels if v is ... else v for k, v in options.items()})
            for word, own in voice.items():
                for result in map(recognizer.decode, own[3:]):
                    yield word in labels, result.text == word, bool(result.words)


def wrong(voices: list[Voice], takes: int, **options: object) -> Figure:
    return Figure.percent(not right for _, right, _ in trials(voices, takes, [slice(None)], threshold=0, **options))


def rejection(voices: list[Voice], takes: int, lists: Sequence[slice], **options: object) -> tuple[Figure, Figure]:
    """The taught words that are missed or mistaken, and the untaught ones that are taken, at the default threshold."""
    found = list(trials(voices, takes, lists, **options))
    missed = Figure.percent(not right for known, right, _ in found if known)
    return missed, Figure.percent(taken for known, _, taken in found if not known)


def figures(half: slice) -> dict[str, Figure]:
    """The standard task."""
    missed, taken = rejection(arabic()[half], 3, [slice(0, None, 2)])
    return {
        "one take": wrong(arabic()[half], 1),
        "three takes": wrong(arabic()[half], 3),
        "kitchen": wrong(arabic(KITCHEN_DB)[half], 3),
        "half untaught, missed": missed,
        "half untaught, taken": taken,
    }


def errors() -> None:
    sets = [arabic()[HALVES["others"]], arabic()[HALVES["tuning"]], digits()]
    noisy = [arabic(KITCHEN_DB)[HALVES["others"]], arabic(KITCHEN_DB)[HALVES["tuning"]]]
    heads = ["Arabic", "Arabic, tuning speakers", "English digits"]
    rows = [
        [name, *(f"{wrong(one, n).value:.1f}" for one in sets)] for name, n in (("one take", 1), ("three takes", 3))
    ]
    rows.append(["three takes, in the kitchen", *(f"{wrong(one, 3).value:.1f}" for one in noisy), ""])
    with patch.object(Room, "noisy", lambda _, front, means, variances: (means, variances)):
        rows.append(["the same, with the takes left clean", *(f"{wrong(one, 3).value:.1f}" for one in noisy), ""])
    rows.append(["three takes, as a grammar's words", *(f"{wrong(one, 3, grammar=...).value:.1f}" for one in sets)])
    publish(PAGE, "errors", markdown(["percent wrong", *heads], rows))

    def cell(*arguments: object) -> str:
        missed, taken = rejection(*arguments)
        return f"{100 - missed.value:.1f}, {taken.value:.1f}"

    lists = {
        "every second word": [slice(0, None, 2)],
        "two words": [slice(at, at + 2) for at in range(0, 10, 2)],
        "one word": [slice(at, at + 1) for at in range(10)],
    }
    rows = [[name, n, *(cell(one, n, chosen) for one in sets)] for name, chosen in lists.items() for n in (3, 1)]
    rows.append(
        ["every second word, in the kitchen", 3, *(cell(one, 3, lists["every second word"]) for one in noisy), ""]
    )
    publish(PAGE, "rejection", markdown(["taught", "takes", *heads], rows))


def waking(half: slice = HALVES["others"]) -> None:
    """A speaker's test takes in a row, with one word as the wake phrase; and phrases that other people taught."""
    counts = np.zeros((2, 4))
    for voice in arabic()[half]:
        talk = np.concatenate([own[n][0] for n in (3, 4, 5) for own in voice.values()])
        said = [(word, len(own[n][0]) / RATE) for n in (3, 4, 5) for word, own in voice.items()]
        ends = np.cumsum([seconds for _, seconds in said])
        for label in list(voice)[::5]:
            recognizer = taught(voice, [label], 3, keywords=[label])
            live = [result.words[0] for result, _ in streamed(recognizer.stream(adapt=True), talk)]
            for row, words in zip(counts, (recognizer.decode((talk, RATE)).words, live), strict=True):
                places = [ends.searchsorted((word.start + word.end) / 2) for word in words]
                hits = {at for at in places if said[at][0] == label}
                row += len(hits), 3, len(words) - len(hits), len(said) - 3
    rows = [
        [name, f"{a:.0f} of {b:.0f}", f"{c:.0f} in {d:.0f} words"]
        for name, (a, b, c, d) in zip(("Arabic, a file", "Arabic, a stream"), counts, strict=True)
    ]
    found = total = alarms = 0
    talk = [take.audio() for take in orders()[half][:30]]
    for (phrase,) in sorted({take.slots for take in wake_takes()}):
        own = [take.audio() for take in wake_takes() if take.slots == (phrase,)][half]
        recognizer = fa.Recognizer(en_us(), examples={phrase: own[:3]}, keywords=[phrase])
        found += sum(bool(recognizer.decode(audio).words) for audio in own[3:])
        total += len(own) - 3
        alarms += sum(len(recognizer.decode(audio).words) for audio in talk)
    rows.append(["`wake-words`, taught by other people", f"{found} of {total}", f"{alarms} in {6 * len(talk)} orders"])
    publish(PAGE, "waking", markdown(["", "found", "false alarms"], rows))


def cost() -> None:
    voice = arabic()[1]
    rows = []
    for name, recognizer in (
        ("40 labels of three takes", taught(voice, list(voice), 3)),
        ("a grammar of their 40 English names", fa.Recognizer(en_us(), grammar=list(voice))),
    ):
        began = time.thread_time()
        count = len([recognizer.decode(audio) for own in voice.values() for audio in own[3:]])
        rows.append([name, f"{1000 * (time.thread_time() - began) / count:.1f}"])
    publish(PAGE, "cost", markdown(["", "ms of CPU for a word"], rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    errors()
    waking()
    cost()
