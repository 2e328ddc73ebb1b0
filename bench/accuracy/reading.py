"""A reader's marks and phone scores: python -m bench.accuracy.reading [marks] [scores] [record] [holds] [--tuning]"""

import random
import sys
import warnings
from collections.abc import Iterator
from unittest.mock import patch

import numpy as np
import parselmouth
from parselmouth.praat import call
from rapidfuzz.distance import Levenshtein

import fastadapt as fa
from bench.command_tasks import RATE, Said, en_us, ocean_speakers
from bench.figures import HALVES
from bench.prompt_tasks import PROMPT_TRIALS, audiobooks, scored
from bench.tasks import markdown, publish
from fastadapt.alignment.rivals import Hearing
from fastadapt.frontend.utterance import Utterance

PAGE = "measurements/alignment.md"
HALF = HALVES["tuning" if "--tuning" in sys.argv else "others"]
LONE_VOWELS = {"IY": "e", "AA": "ah", "AO": "awe", "UW": "ooh", "ER": "er", "OW": "oh"}


def _words(name: str) -> tuple[list[fa.AlignedSegment], list[tuple[fa.AlignedSegment, str]]]:
    """The words of a task's true prompts, and each wrong word with the one that was said."""
    right, wrong = [], []
    for trial in PROMPT_TRIALS[name](HALF):
        words = trial.aligned().words
        if trial.wrong:
            wrong += [(words[at], right[at - len(words)].text) for at in trial.wrong]
        else:
            right += words
    return right, wrong


def _phone_error(phones: list[str], word: str) -> float:
    lexicon = en_us().lexicon
    ways = [[lexicon.phones[at] for at in way] for way, _ in lexicon.pronunciations(word)]
    return min((Levenshtein.distance(phones, way) / len(way) for way in ways), default=1.0)


def marks() -> None:
    rows = []
    for name in "cards", "children's neighbours", "librispeech's neighbours":
        right, wrong = _words(name)
        false_marks = np.mean([word.status != "ok" for word in right])
        with patch.object(Hearing, "compared", lambda _, visit: visit):
            plain_right, plain_wrong = _words(name)
        least = np.quantile([word.confidence for word in plain_right], false_marks)
        figures = (
            false_marks,
            np.mean([word.status != "ok" for word, _ in wrong]),
            np.mean([word.confidence <= least for word, _ in plain_wrong]),
            np.mean([_phone_error(word.heard.split(), said) for word, said in wrong if word.status == "doubtful"]),
        )
        rows.append([name, len(wrong), *(100 * float(figure) for figure in figures)])
    header = [
        "task",
        "wrong words",
        "right words marked (%)",
        "wrong words marked",
        "without rivals",
        "errors in `heard`",
    ]
    publish(PAGE, "marks", markdown(header, rows))


def scores() -> None:
    rows = []
    for group in "children", "adults":
        values = [(mark, phone.score, phone.confidence) for phone, mark in scored(f"{group}_test", HALF)]
        rows.append([group, len(values), *(f"{r:.2f}" for r in np.corrcoef(np.transpose(values))[0, 1:])])
    publish(PAGE, "scores", markdown(["speakers", "phones", "`score`", "`confidence`"], rows))


def _sentences() -> Iterator[tuple[Said, fa.Alignment]]:
    """Short sentences of natives and of children, with their exact alignments."""
    natives = [one for own in audiobooks(HALF).values() for one in own if len(one.samples) < 8 * RATE]
    for one in natives + [one for child in ocean_speakers("children")[HALF] for one in child.test[:2]]:
        yield one, fa.align(en_us(), one.audio, one.text, exact=True)


def record() -> None:
    """A random word is cut out of the audio, said twice, or left out of the prompt."""
    rng = random.Random(0)
    counts = {"skipped": [], "repeated": [], "added": [], "no error": []}
    for one, truth in _sentences():
        at = rng.randrange(len(truth.words) - 1)
        start, end = (round(time * RATE) for time in (truth.words[at].start, truth.words[at].end))
        words, samples = one.text.split(), one.samples
        for name, audio, prompt in (
            ("skipped", np.delete(samples, slice(start, end)), words),
            ("repeated", np.concatenate([samples[:end], samples[start:]]), words),
            ("added", samples, words[:at] + words[at + 1 :]),
            ("no error", samples, words),
        ):
            errors = fa.align(en_us(), (audio, RATE), " ".join(prompt)).errors
            counts[name].append([count > 0 for count in errors.values()])
    rows = [[name, *(100 * np.mean(found, axis=0)).tolist()] for name, found in counts.items()]
    publish(PAGE, "record", markdown(["one word is", "sentences with misread (%)", *list(errors)[1:]], rows))


def drawn_out(samples: np.ndarray, start: float, end: float, seconds: float, pitch: float) -> np.ndarray:
    """A vowel stretched by Praat's overlap-add, and held at a multiple of its pitch unless that is 0."""
    sound = parselmouth.Sound(samples.astype(float), RATE)
    work = call(sound, "To Manipulation", 0.01, 75, 500)
    durations = call("Create DurationTier", "stretch", 0, sound.duration)
    first, last = np.interp([0.3, 0.7], [0, 1], [start, end])
    factor = 1 + (seconds - (end - start)) / (last - first)
    for time, value in (first - 1e-4, 1), (first, factor), (last, factor), (last + 1e-4, 1):
        call(durations, "Add point", time, value)
    call([work, durations], "Replace duration tier")
    if pitch:
        track = call(work, "Extract pitch tier")
        hz = pitch * call(track, "Get value at time", (start + end) / 2)
        call(track, "Remove points between", start, end)
        call(track, "Add point", start, hz)
        call(track, "Add point", end, hz)
        call([work, track], "Replace pitch tier")
    return call(work, "Get resynthesis (overlap-add)").values[0]


def holds() -> None:
    rng = random.Random(0)
    trials = {"in a sentence": [], "alone": []}
    for one, truth in _sentences():
        if vowels := [phone for phone in truth.phones if phone.text in LONE_VOWELS and phone.end - phone.start > 0.1]:
            vowel, seconds = rng.choice(vowels), rng.uniform(1, 3)
            samples = drawn_out(one.samples, vowel.start, vowel.end, seconds, rng.choice([0, 1, 1.3, 1.6]))
            trials["in a sentence"].append((samples, one.text, vowel.word, vowel.start, seconds))
            lone = np.pad(samples[round(vowel.start * RATE) :][: round(seconds * RATE)], RATE // 2)
            lone += np.random.default_rng(0).normal(0, 3e-4, len(lone))
            trials["alone"].append((lone, LONE_VOWELS[vowel.text], 0, 0.5, seconds))

    def follow(model: fa.Model, audio: tuple[np.ndarray, int], text: str) -> fa.Alignment:
        follower = fa.follow(model, text)
        follower.feed(audio[0])
        return follower.finish()

    def share(own: list[tuple], place=fa.align) -> float:
        found = [(place(en_us(), (samples, RATE), text).words[at], *times) for samples, text, at, *times in own]
        return 100 * np.mean([min(w.end, start + long) - max(w.start, start) > 0.85 * long for w, start, long in found])

    rows = [[name, len(own), share(own), share(own, follow)] for name, own in trials.items()]
    with patch.object(Utterance, "unheld", lambda self: self):
        rows = [[*row, share(own)] for row, own in zip(rows, trials.values(), strict=True)]
    publish(PAGE, "holds", markdown(["vowels", "count", "aligned (%)", "followed", "aligned without shortening"], rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    parts = marks, scores, record, holds
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part()
