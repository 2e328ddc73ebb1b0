"""Commands beside PocketSphinx: errors, rejection, the calibration of confidence, and delay in a stream."""

import argparse
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pocketsphinx
from scipy.optimize import minimize

import fastadapt as fa
from bench.command_tasks import (
    DIGITS,
    RATE,
    Said,
    Speaker,
    digit_speakers,
    en_us,
    noises,
    sessions,
    seven_digits,
    timit_speakers,
    with_hiss,
)
from bench.tasks import markdown, publish
from fastadapt.adaptation.room.finding import in_room
from fastadapt.search.commands import THRESHOLD

PAGE = "commands.md"
CHUNK = RATE // 50
EDGES = [0, 0.1, 0.3, 0.5, 0.7, 0.85, 0.95, 1]


def percent(truths: Iterable[object]) -> float:
    return 100 * float(np.mean([bool(truth) for truth in truths]))


def _theirs(words: list[str], recordings: list[Said]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "g.gram")).write_text(f"#JSGF V1.0; grammar g; public <g> = {' | '.join(words)};")
        decoder = pocketsphinx.Decoder(jsgf=str(path), lm=None, loglevel="FATAL")
    texts = []
    for said in recordings:
        decoder.start_utt()
        decoder.process_raw((said.samples * 32767).astype("<i2").tobytes(), full_utt=True)
        decoder.end_utt()
        texts.append(decoder.hyp().hypstr if decoder.hyp() else "")
    return texts


def targets() -> None:
    sentences = [said for speaker in timit_speakers() for said in speaker.enrol + speaker.test]
    works: dict[str, list[tuple[Speaker, list[str], list[Said]]]] = {}
    for n, speaker in enumerate(digit_speakers()):
        for name, words, recordings in (
            ("digits: wrong or rejected", DIGITS, speaker.test),
            ("TIMIT sentences: accepted", DIGITS, sentences[n::3]),
            ("synthetic noises: accepted", DIGITS, noises()[n::3]),
            *(
                (
                    "seven digits, given the other three: accepted",
                    seven,
                    [s for s in speaker.test if s.text not in seven],
                )
                for seven in seven_digits()
            ),
        ):
            works.setdefault(name, []).append((speaker, words, recordings))
    rows = []
    for name, parts in works.items():
        columns: list[list[bool]] = [[] for _ in range(5)]
        for speaker, words, recordings in parts:
            heard = [_theirs(words, recordings)]
            for profile, thresholds in ((None, [THRESHOLD]), (speaker.profile(), [THRESHOLD, 0, 0.8])):
                recognizer = fa.Recognizer(en_us(), grammar=words, profile=profile, threshold=0)
                results = [recognizer.decode(said.audio) for said in recordings]
                heard += [[r.text * (r.confidence >= least) for r in results] for least in thresholds]
            for column, texts in zip(columns, heard, strict=True):
                pairs = zip(texts, recordings, strict=True)
                column += [text != (said.text if said.text in words else "") for text, said in pairs]
        rows.append([name, len(columns[0]), *map(percent, columns)])
    header = [
        "%",
        "trials",
        "PocketSphinx",
        "unadapted",
        "enrolled",
        "enrolled, threshold 0",
        "enrolled, threshold 0.8",
    ]
    publish(PAGE, "targets", markdown(header, rows))


def _trials(tunes: bool) -> Iterator[tuple[fa.Recognizer, Said]]:
    for speaker, grammar, recordings in sessions():
        for profile in (None, speaker.profile()) if speaker.tunes == tunes else ():
            recognizer = fa.Recognizer(en_us(), grammar=grammar, profile=profile, threshold=0)
            yield from ((recognizer, said) for said in recordings)


def reliability(confidences: Iterable[float], rights: Iterable[bool]) -> str:
    stated = np.array(list(confidences))
    right = np.array(list(rights))
    bins = np.digitize(stated, EDGES[1:-1])
    rows = [
        [f"{EDGES[n]} to {EDGES[n + 1]}", int(own.sum()), 100 * stated[own].mean(), 100 * right[own].mean()]
        for n in range(len(EDGES) - 1)
        if (own := bins == n).any()
    ]
    return markdown(["confidence", "results", "mean, %", "right, %"], rows)


def calibration() -> None:
    results = [(recognizer.decode(said.audio), said) for recognizer, said in _trials(False)]
    found = [(result.confidence, result.text == said.text) for result, said in results if result.words]
    publish(PAGE, "calibration", reliability(*zip(*found, strict=True)))


def logistic(rows: list[Iterable[float]], rights: list[bool]) -> list[float]:
    """The most likely weights of a logistic regression."""
    signed = np.array(rows) * np.where(rights, 1, -1)[:, None]
    best = minimize(lambda weights: np.logaddexp(0, -signed @ weights).sum(), np.zeros(signed.shape[1]))
    return best.x.round(3).tolist()


def fit() -> None:
    """Print the weights for search/confidence.py, from the tuning speakers."""
    rows = []
    rights = []
    for recognizer, said in _trials(True):
        model, features = in_room(recognizer._adapted, said.samples * 32768)
        best = recognizer._listener.best(model, features)
        if found := recognizer._listener.weighed(model, features, best):
            rows.append(found[1])
            rights.append(best.text == said.text)
    print(logistic(rows, rights))


def _spaced(recordings: list[Said]) -> tuple[np.ndarray, np.ndarray]:
    """The recordings with 1.5 s of faint noise around each, and the seconds at which they end."""
    gap = np.zeros(3 * RATE // 2, np.float32)
    samples = np.concatenate([gap, *(part for said in recordings for part in (said.samples, gap))])
    level = np.median([np.abs(said.samples).max() for said in recordings]) / 1000
    return with_hiss(samples, level), np.cumsum([len(gap) + len(said.samples) for said in recordings]) / RATE


def _played(stream: fa.Stream, recordings: list[Said]) -> list[list[tuple[str, float]]]:
    """For each recording, what was accepted, and how many seconds after its end."""
    samples, ends = _spaced(recordings)
    starts = ends - [len(said.samples) / RATE for said in recordings]
    heard: list[list[tuple[str, float]]] = [[] for _ in recordings]
    for at in range(0, len(samples), CHUNK):
        for result in stream.feed(samples[at : at + CHUNK]):
            if result.final and result.words:
                n = max(starts.searchsorted(now := (at + CHUNK) / RATE) - 1, 0)
                heard[n].append((result.text, now - ends[n]))
    stream.flush()
    return heard


def live() -> None:
    sentences = [said for speaker in timit_speakers() for said in speaker.test]
    rows = []
    for name, prompts, adapt in (
        ("by `fa.adapt`, then fixed", False, False),
        ("by `fa.adapt`, then learning", False, True),
        ("by prompts in the stream, then learning", True, True),
    ):
        wrong = []
        delays = []
        accepted = []
        for n, speaker in enumerate(digit_speakers()):
            recognizer = fa.Recognizer(en_us(), grammar=DIGITS, profile=None if prompts else speaker.profile())
            stream = recognizer.stream(adapt=adapt)
            for said in speaker.enrol * prompts:
                stream.prompt(said.text)
                _played(stream, [said])
            for said, heard in zip(speaker.test, _played(stream, speaker.test), strict=True):
                wrong.append([text for text, _ in heard] != [said.text])
                delays += [1000 * delay for _, delay in heard]
            accepted += _played(stream, sentences[n::3])
        rows.append([name, percent(wrong), percent(accepted), *map(round, np.percentile(delays, [50, 95, 100]))])
    header = ["enrolled", "digits wrong or rejected, %", "TIMIT accepted, %", "delay in ms: median", "95%", "longest"]
    publish(PAGE, "live", markdown(header, rows))


if __name__ == "__main__":
    parts = {"targets": targets, "calibration": calibration, "live": live}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}, which is the default, and fit")
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    for part in parser.parse_args().parts or parts:
        {**parts, "fit": fit}[part]()
