"""Live recognition: accuracy, a family in one stream, the time of each call, and memory."""

import argparse
import os
import time
import warnings
from collections.abc import Callable, Iterable
from itertools import cycle

import numpy as np
from threadpoolctl import threadpool_limits

import fastadapt as fa
from bench.accuracy.speakers import case
from bench.household import CHUNK, RATE
from bench.tasks import BIGRAM, SPHINX_DICT, markdown, ocean, publish
from fastadapt.corpus.corpus import CorpusEntry
from fastadapt.evaluation.scoring import Errors, count_errors

PAGE = "measurements/streams.md"
GAP = np.random.default_rng(0).normal(0, 2e-4, 3 * RATE // 2).astype(np.float32)  # This quiet parts two sentences.
Heard = tuple[list[str], str | None]  # These are the words, and who was named.


def speakers(group: str) -> list[list[CorpusEntry]]:
    """Each one's ten enrolment sentences, then their ten test sentences."""
    enrol, test = (ocean(f"{group}_{part}").by_speaker() for part in ("enrol", "test"))
    return [enrol[name] + test[name] for name in sorted(test)]


def audio(one: CorpusEntry) -> np.ndarray:
    return one.load(RATE) / 32768


def played(stream: fa.Stream, said: Iterable[CorpusEntry]) -> list[Heard]:
    heard = []
    for one in said:
        results = [result for result in stream.feed(np.append(audio(one), GAP)) if result.final]
        longest = max(results, key=lambda result: len(result.words), default=fa.Result(()))
        heard.append(([word.text for result in results for word in result.words], longest.speaker))
    return heard


def _rate(pairs: Iterable[tuple[CorpusEntry, Heard]]) -> float:
    return sum(
        (count_errors(one.text.lower().split(), [w.lower() for w in heard[0]]) for one, heard in pairs), Errors()
    ).rate


def _recognizer(**options: object) -> fa.Recognizer:
    return fa.Recognizer(case("en-us-to-children").model, lm=BIGRAM, **options)


def accuracy() -> None:
    recognizer = _recognizer()
    children, adults = speakers("children")[1::4], speakers("adults")[1::2]

    def rate(
        arrange: Callable[[list[CorpusEntry], list[CorpusEntry]], list[CorpusEntry]], *, adapt: bool = True
    ) -> float:
        runs = (arrange(child, adult) for child, adult in zip(children, adults, strict=True))
        return _rate(
            pair for run in runs for pair in [*zip(run, played(recognizer.stream(adapt=adapt), run), strict=True)][-10:]
        )

    alone = ((one, (recognizer.decode(one).text.split(), None)) for child in children for one in child[10:])
    rows = [
        ["each file alone, unadapted", _rate(alone)],
        ["a stream, `adapt=False`", rate(lambda child, _: child[10:], adapt=False)],
        ["a stream, `adapt=True`, after five other sentences", rate(lambda child, _: child[5:])],
        ["the same, after five by an adult before those", rate(lambda child, adult: adult[:5] + child[5:])],
    ]
    publish(PAGE, "accuracy", markdown(["how the speech is heard", "WER"], rows))


def _households() -> Iterable[tuple[dict[str, fa.Profile], list[CorpusEntry]]]:
    """The profiles of two adults and two children, and their test sentences in turn with two guests'."""
    children, adults = speakers("children")[1::2], speakers("adults")[1::2]
    for n in range(0, 8, 2):
        people = [*adults[n : n + 2], *children[n : n + 2], adults[n - 1], children[-1 - n]]
        model = case("en-us-to-children").model
        profiles = {own[0].speaker: fa.adapt(model, own[:5], [one.text for one in own[:5]]) for own in people[:4]}
        yield profiles, [own[turn] for turn in range(10, 20) for own in people]


def family() -> None:
    members: dict[str, list[tuple[CorpusEntry, Heard]]] = {}
    guests: dict[str, list[tuple[CorpusEntry, Heard]]] = {}
    for profiles, said in _households():
        for name, given in (("no profiles", None), ("`profiles=`", profiles)):
            for pair in zip(said, played(_recognizer(profiles=given).stream(adapt=True), said), strict=True):
                (members if pair[0].speaker in profiles else guests).setdefault(name, []).append(pair)
    rows = [
        [
            name,
            _rate(members[name]),
            _rate(guests[name]),
            100 * np.mean([one.speaker == speaker for one, (_, speaker) in members[name]]),
            100 * np.mean([speaker is None for _, (_, speaker) in guests[name]]),
        ]
        for name in members
    ]
    publish(PAGE, "family", markdown(["", "the family's WER", "guests' WER", "speaker named", "guests unnamed"], rows))


def waking() -> None:
    """A phrase is the first three words of a test sentence, and a stream listens for all of its household's."""

    def phrase(one: CorpusEntry) -> str:
        return " ".join(one.text.lower().split()[:3])

    found: dict[str, list[tuple[bool, bool]]] = {}
    for profiles, said in _households():
        said = said[:18]
        first = next(iter(profiles.values()))
        choices = {
            "no profile": {},
            "`profile=` of one adult": {"profile": first},
            "`profiles=`": {"profiles": profiles},
        }
        for name, options in choices.items():
            recognizer = fa.Recognizer(case("en-us-to-children").model, keywords=[*map(phrase, said)], **options)
            for one, (words, _) in zip(said, played(recognizer.stream(adapt=True), said), strict=True):
                found.setdefault(name, []).append((one.speaker in profiles, phrase(one) in words))
    rows = [
        [name, *(100 * np.mean([hit for is_member, hit in hits if is_member == kind]) for kind in (True, False))]
        for name, hits in found.items()
    ]
    publish(PAGE, "waking", markdown(["phrases found with", "the family", "guests"], rows))


def _resident() -> float:
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def endurance(minutes: int = 20) -> None:
    """One child after another, with a quiet minute in every ten, in one stream."""
    stream = fa.Recognizer("en-us", lm=BIGRAM, lexicon=SPHINX_DICT).stream(adapt=True)
    said = cycle(one for child in speakers("children") for one in child)
    minute = 60 * RATE // CHUNK
    times = np.ones(minutes * minute)
    calls = 0
    early = 0.0
    while calls < len(times):
        samples = GAP if calls // minute % 10 == 9 else audio(next(said))
        for start in range(0, len(samples), CHUNK)[: len(times) - calls]:
            began = time.thread_time()
            stream.feed(samples[start : start + CHUNK])
            times[calls] = 1000 * (time.thread_time() - began)
            calls += 1
        early = early or (_resident() if calls >= 10 * minute else 0)
    rows = [
        ["first call", f"{times[0]:.2f} ms"],
        ["99% of calls take under", f"{np.percentile(times, 99):.1f} ms"],
        ["slowest call", f"{times.max():.1f} ms"],
        ["calls over 20 ms", f"{(times > 20).sum()} of {len(times):,}"],
        ["share of one core", f"{100 * times.mean() / 20:.1f}%"],
        [f"memory after 10 and {minutes} minutes", f"{early:.0f} and {_resident():.0f} MB"],
    ]
    publish(PAGE, "endurance", markdown(["measure", "value"], rows))


if __name__ == "__main__":
    parts: dict[str, Callable[[], None]] = {part.__name__: part for part in (endurance, accuracy, family, waking)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    with threadpool_limits(1):
        for part in parser.parse_args().parts or parts:
            parts[part]()
