"""Keywords beside PocketSphinx: misses at equal false alarms, and the cost of waiting for a wake phrase."""

import argparse
import tempfile
import time
import warnings
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

import numpy as np
import pocketsphinx

import fastadapt as fa
from bench.command_tasks import RATE, Said, Speaker, en_us, ocean_speakers, timit_speakers
from bench.household import CHUNK
from bench.tasks import markdown, publish
from fastadapt.search.confidence import THRESHOLD

PAGE = "measurements/commands.md"
PHRASES = 60
ALARMS = (1, 3, 10)  # for each phrase in an hour
WAKE = "oh mighty computer"
SECONDS = 600
THRESHOLDS = (1e-40, 1e-30, 1e-20, 1e-10)


@dataclass(frozen=True)
class Find:
    phrase: str
    score: float
    right: bool


def groups(tunes: bool) -> dict[str, list[Speaker]]:
    every = {"TIMIT": timit_speakers(), "adults": ocean_speakers("adults"), "children": ocean_speakers("children")}
    return {name: [one for one in speakers if one.tunes == tunes] for name, speakers in every.items()}


def phones(phrase: str) -> int:
    return sum(map(en_us().lexicon.fewest_phones, phrase.split()))


def phrases_of(speakers: list[Speaker]) -> list[str]:
    """Runs of two or three words, with at least six phones, drawn from what the speakers say."""
    texts = [said.text.split() for speaker in speakers for said in speaker.test]
    runs = {" ".join(words[at : at + n]) for words in texts for n in (2, 3) for at in range(len(words) - n + 1)}
    usable = sorted(run for run in runs if all(word in en_us().lexicon for word in run.split()) and phones(run) >= 6)
    return sorted(np.random.default_rng(0).choice(usable, PHRASES, replace=False).tolist())


def count(phrase: str, text: str) -> int:
    return f" {text} ".replace(" ", "  ").count(f" {phrase} ".replace(" ", "  ")[1:-1])


def marked(said: Said, found: list[tuple[str, float]]) -> list[Find]:
    """A phrase's best finds in a recording are right, as many as its transcript has."""
    found = sorted(found, key=lambda find: -find[1])
    return [
        Find(phrase, score, sum(other == phrase for other, _ in found[:at]) < count(phrase, said.text))
        for at, (phrase, score) in enumerate(found)
    ]


def theirs(speakers: list[Speaker]) -> list[Find]:
    """Scores are in nats, as the logarithm of the greatest threshold that lets the find through."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "list")).write_text("".join(f"{phrase} /1e-80/\n" for phrase in phrases_of(speakers)))
        decoder = pocketsphinx.Decoder(kws=str(path), lm=None, beam=1e-120, kws_delay=0, loglevel="FATAL")
    finds = []
    for said in (said for speaker in speakers for said in speaker.test):
        decoder.start_utt()
        decoder.process_raw((said.samples * 32767).astype("<i2").tobytes(), full_utt=True)
        decoder.end_utt()
        scores = [(one.word.strip(), 1024 * (np.log(one.prob) + 1500 * np.log(1.0001))) for one in decoder.seg() or ()]
        finds += marked(said, scores)
    return finds


def ours(speakers: list[Speaker], adapted: bool) -> list[Find]:
    phrases = phrases_of(speakers)
    finds = []
    for speaker in speakers:
        profile = speaker.profile() if adapted else None
        recognizer = fa.Recognizer(en_us(), keywords=phrases, profile=profile, threshold=0.002)
        for said in speaker.test:
            finds += marked(said, [(word.text, word.confidence) for word in recognizer.decode(said.audio).words])
    return finds


def _missed(finds: list[Find], occurrences: int, alarms: float, slope: float = 0.0) -> float:
    """The percentage missed at the best threshold that raises no more alarms. It falls by `slope` for each phone."""
    lengths = {phrase: phones(phrase) for phrase in {find.phrase for find in finds}}
    right = np.array([f.right for f in sorted(finds, key=lambda find: -find.score - slope * lengths[find.phrase])])
    return 100 - 100 * right[np.cumsum(~right) <= alarms].sum() / occurrences


def misses() -> None:
    rows = []
    usual = []
    for name, speakers in groups(tunes=False).items():
        recordings = [said for speaker in speakers for said in speaker.test]
        occurrences = sum(count(phrase, said.text) for phrase in phrases_of(speakers) for said in recordings)
        hours = PHRASES * sum(len(said.samples) for said in recordings) / RATE / 3600
        peer = theirs(speakers)
        plain, adapted = (ours(speakers, adapted) for adapted in (False, True))
        for alarms in ALARMS:
            best = min(_missed(peer, occurrences, alarms * hours, slope) for slope in range(0, 22, 3))
            own = [_missed(finds, occurrences, alarms * hours) for finds in (plain, adapted)]
            rows.append([f"{name} ({occurrences})", alarms, best, *own, f"{own[1] / best:.2f}"])
        usual.append([name])
        for finds in (plain, adapted):
            right = [find.right for find in finds if find.score >= THRESHOLD]
            usual[-1] += [100 - 100 * sum(right) / occurrences, right.count(False) / hours]
    header = ["speech (occurrences)", "false alarms", "PocketSphinx", "unadapted", "with a profile", "ratio"]
    publish(PAGE, "misses", markdown(header, rows))
    header = ["speech", "unadapted: missed, %", "false alarms", "with a profile: missed, %", "false alarms"]
    publish(PAGE, "default", markdown(header, usual))


def _their_alarms(phrases: list[str], recordings: list[Said], threshold: float) -> int:
    """At PocketSphinx's own defaults, as its users run it."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "list")).write_text("".join(f"{phrase} /{threshold:g}/\n" for phrase in phrases))
        decoder = pocketsphinx.Decoder(kws=str(path), lm=None, loglevel="FATAL")
    alarms = 0
    for said in recordings:
        decoder.start_utt()
        decoder.process_raw((said.samples * 32767).astype("<i2").tobytes(), full_utt=True)
        decoder.end_utt()
        alarms += sum(not find.right for find in marked(said, [(one.word.strip(), 0) for one in decoder.seg() or ()]))
    return alarms


def thresholds() -> None:
    """False alarms under the thresholds of a PocketSphinx list. They were mapped on the tuning speakers."""
    rows = []
    for tunes in (True, False):
        for name, speakers in groups(tunes).items():
            phrases = phrases_of(speakers)[::2]
            recordings = [said for speaker in speakers for said in speaker.test][:40]
            row: list[object] = [f"{name}, {'tuning' if tunes else 'others'}"]
            for threshold in THRESHOLDS:
                recognizer = fa.Recognizer(en_us(), keywords=[f"{phrase} /{threshold:g}/" for phrase in phrases])
                found = ([(word.text, 0) for word in recognizer.decode(said.audio).words] for said in recordings)
                own = sum(not find.right for pair in zip(recordings, found, strict=True) for find in marked(*pair))
                row.append(f"{own} ({_their_alarms(phrases, recordings, threshold)})")
            rows.append(row)
    publish(PAGE, "thresholds", markdown(["speech", *(f"`/{each:g}/`" for each in THRESHOLDS)], rows))


def waiting() -> None:
    """Ten minutes of unbroken talk and ten of a quiet room, in 20 ms chunks. Times are CPU times."""
    talk = [said.samples for group in ("adults", "children") for one in ocean_speakers(group) for said in one.test]
    quiet = [np.random.default_rng(0).normal(0, 2e-4, RATE).astype(np.float32)]
    rows = []
    for name, recordings in (("talk", talk), ("quiet", quiet)):
        stream = fa.Recognizer(en_us(), keywords=[WAKE]).stream(adapt=True)
        chunks = (s[at : at + CHUNK] for s in cycle(recordings) for at in range(0, len(s) - CHUNK + 1, CHUNK))
        times = np.ones(SECONDS * RATE // CHUNK)
        alarms = 0
        for call, chunk in zip(range(len(times)), chunks, strict=False):
            began = time.thread_time()
            alarms += len(stream.feed(chunk))
            times[call] = 1000 * (time.thread_time() - began)
        share = f"{100 * times.mean() / 20:.2f}%"
        rows.append([name, share, f"{np.percentile(times, 99):.2f} ms", f"{times.max():.0f} ms", alarms])
    header = ["ten minutes of", "of a core", "99% of chunks", "longest", "false alarms"]
    publish(PAGE, "waiting", markdown(header, rows))


if __name__ == "__main__":
    parts = {"misses": misses, "thresholds": thresholds, "waiting": waiting}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}, which is the default")
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    for part in parser.parse_args().parts or parts:
        parts[part]()
