"""Commands beside PocketSphinx: coffee orders in a kitchen, wake words, digits, and delay in a stream."""

import argparse
import json
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pocketsphinx

import fastadapt as fa
from bench import household, scorecard
from bench.command_tasks import (
    DIGITS,
    RATE,
    Said,
    Speaker,
    digit_speakers,
    en_us,
    noises,
    seven_digits,
    timit_speakers,
    with_hiss,
)
from bench.figures import HALVES, Figure
from bench.household import CHUNK, RATIOS, orders
from bench.tasks import WORK, markdown, publish
from fastadapt.search.confidence import THRESHOLD

PAGE = "measurements/commands.md"
# What the benchmark's authors publish for the kitchen, on all 619 orders.
WIDE = {"beam": 1e-80, "pbeam": 1e-80, "wbeam": 1e-60}  # These did best of twelve settings on the tuning orders.
PUBLISHED = {
    "Google Dialogflow": (70, 78, 78, 80, 81, 82, 83),
    "Amazon Lex": (80, 84, 85, 87, 87, 87, 88),
    "IBM Watson": (72, 84, 89, 93, 95, 95, 96),
    "Microsoft LUIS": (86, 89, 90, 91, 92, 93, 93),
    "Picovoice Rhino": (96, 97, 98, 99, 99, 99, 99),
}


def percent(truths: Iterable[object]) -> float:
    return Figure.percent(truths).value


def _heard(decoder: pocketsphinx.Decoder, samples: np.ndarray) -> str:
    decoder.start_utt()
    decoder.process_raw((samples.clip(-1, 1) * 32767).astype("<i2").tobytes(), full_utt=True)
    decoder.end_utt()
    return decoder.hyp().hypstr if decoder.hyp() else ""


def their_orders(snr: float | None) -> list[str]:
    """What PocketSphinx hears, kept in the work folder. `bestpath` only harms it on a grammar."""
    if not (path := WORK / f"pocketsphinx-wide-coffee-{snr}.json").exists():
        with tempfile.TemporaryDirectory() as folder:
            (grammar := Path(folder, "g.gram")).write_text(household.GRAMMAR.read_text().replace("I", "i"))
            decoder = pocketsphinx.Decoder(jsgf=str(grammar), lm=None, bestpath=False, loglevel="FATAL", **WIDE)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps([_heard(decoder, take.samples(snr)) for take in orders()[HALVES["others"]]]))
    return json.loads(path.read_text())


def coffee() -> None:
    recognizer = fa.Recognizer(en_us(), grammar=household.GRAMMAR, threshold=0)
    rights: dict[str, list[list[bool]]] = {}
    for snr in (None, *RATIOS):
        results = [recognizer.decode(take.audio(snr)) for take in orders()[HALVES["others"]]]
        for name, texts in (
            ("fastadapt", [result.text * (result.confidence >= THRESHOLD) for result in results]),
            ("the same, `threshold=0`", [result.text for result in results]),
            ("PocketSphinx, which rejects nothing", their_orders(snr)),
        ):
            rights.setdefault(name, []).append(
                [take.is_right(x) for take, x in zip(orders()[HALVES["others"]], texts, strict=True)]
            )
    curves = {name: 100 * np.mean(found, axis=1) for name, found in rights.items()}
    rows = [[name, *curve.tolist(), curve[1:].mean()] for name, curve in curves.items()]
    rows += [[f"{name}, published", "", *curve, float(np.mean(curve))] for name, curve in PUBLISHED.items()]
    publish(PAGE, "coffee", markdown(["right, %", "clean", *(f"{snr} dB" for snr in RATIOS), "mean"], rows))


def rejection() -> None:
    rows = []
    names = (
        "devices",
        "near-misses",
        "unrelated",
        "coffee-live",
        "words",
        "codes",
        "home",
        "wake-words",
        "part-of-a-phrase",
    )
    for name in names:
        figures = scorecard.TASKS[name](HALVES["others"])
        rows += [[f"{name}: {label}", figure.value, figure.chance] for label, figure in figures.items()]
    publish(PAGE, "rejection", markdown(["speakers not tuned on", "errors, %", "±"], rows))


def _theirs(words: list[str], recordings: list[Said]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "g.gram")).write_text(f"#JSGF V1.0; grammar g; public <g> = {' | '.join(words)};")
        decoder = pocketsphinx.Decoder(jsgf=str(path), lm=None, loglevel="FATAL")
    return [_heard(decoder, said.samples) for said in recordings]


def digits() -> None:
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
    publish(PAGE, "digits", markdown(header, rows))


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
    parts = {part.__name__: part for part in (coffee, rejection, digits, live)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    for part in parser.parse_args().parts or parts:
        parts[part]()
