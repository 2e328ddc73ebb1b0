"""The following task: python -m bench.accuracy.following [--tuning] [accuracy] [pages] [cost]

Each child reads a page of their ten test sentences, in which two words were changed. They skip one sentence and read
another twice. The profile is from one utterance. True times are those of each sentence's own exact alignment.
"""

import random
import sys
import time
import tracemalloc
import warnings
from collections import defaultdict

import numpy as np

import fastadapt as fa
from bench.command_tasks import en_us, ocean_speakers
from bench.figures import HALVES
from bench.prompt_tasks import audiobooks
from bench.tasks import markdown, ocean, publish

RATE = 16000
CHUNK = RATE // 50
GRACE_SECONDS = 0.1  # A word still counts as lit in time for this long after its end.
PAGES = 4  # Each child reads this many pages with other changes, as two changed words each are too few to count.
PAGE = "measurements/alignment.md"


def follow_child(model: fa.Model, name: str, pool: list[str], figures: dict[str, list[float]], page: int = 0) -> None:
    rng = random.Random(name + "+" * page)
    said = ocean("children_test").by_speaker()[name]
    first = ocean("children_enrol").by_speaker()[name][0]
    profile = fa.adapt(model, first.audio, first.text)
    words = [word for one in said for word in one.text.split()]
    starts = np.cumsum([0, *(len(one.text.split()) for one in said)])
    skipped, repeated = rng.sample(range(1, len(said) - 1), 2)
    unread = range(starts[skipped], starts[skipped + 1])
    changed = rng.sample([at for at in range(len(words)) if at not in unread], 2)
    for at in changed:
        words[at] = rng.choice([word for word in pool if word not in words])
    samples = []
    spoken = []
    for line in sorted([*set(range(len(said))) - {skipped}, repeated]):
        offset = sum(map(len, samples)) / RATE
        samples.append(said[line].load(RATE).astype(np.int16))
        truth = fa.align(model, said[line].audio, said[line].text, profile=profile, exact=True).words
        spoken += [(starts[line] + at, offset + word.start, offset + word.end) for at, word in enumerate(truth)]
    audio = np.concatenate(samples)
    follower = fa.follow(model, " ".join(words), profile)
    ends = np.arange(CHUNK, len(audio), CHUNK)
    positions = np.array([(follower.feed(audio[end - CHUNK : end]), follower.position)[1] for end in ends])
    for index, start, end in spoken:
        lit = ends[(positions == index) & (ends >= start * RATE) & (ends <= (end + GRACE_SECONDS) * RATE)] / RATE
        figures["lit in time"].append(len(lit) > 0)
        figures["delay"] += [lit[0] - start] if len(lit) else []
    for at, word in enumerate(follower.finish().words):
        figures["changed" if at in changed else "skipped" if at in unread else "well read"].append(word.status != "ok")


def accuracy() -> None:
    model = fa.load_model("en-us")
    test = ocean("children_test")
    pool = [word for one in test.utterances for word in one.text.split()]
    rows = []
    for first, group in list(enumerate(("tuning", "others")))[: 1 if "--tuning" in sys.argv else 2]:
        figures = defaultdict(list)
        for name in list(test.by_speaker())[first::2]:
            for page in range(PAGES):
                follow_child(model, name, pool, figures, page)
        lit, *marked = (
            100 * float(np.mean(figures[key])) for key in ("lit in time", "changed", "skipped", "well read")
        )
        rows.append([group, lit, f"{np.median(figures['delay']):.2f}", *marked])
    header = ["children", "lit in time (%)", "median delay (s)", "changed words marked (%)", "skipped", "well read"]
    publish(PAGE, "following", markdown(header, rows))


def compared_pages(half: slice) -> list[tuple[list[bool], list[bool]]]:
    """Whether each word is ok when a page is aligned, and when it is followed. A reader starts with no profile."""
    speakers = [one for group in ("children", "adults") for one in ocean_speakers(group)[half]]
    pages = [said for one in speakers for said in (one.test[:5], one.test[5:])]
    pages += [said for own in audiobooks(half).values() for said in (own[:1], own[1:3])]
    found = []
    for said in pages:
        samples, text = np.concatenate([one.samples for one in said]), " ".join(one.text for one in said)
        follower = fa.follow(en_us(), text)
        follower.feed(samples)
        both = fa.align(en_us(), (samples, RATE), text), follower.finish()
        found.append(tuple([word.status == "ok" for word in each.words] for each in both))
    return found


def pages() -> None:
    found = compared_pages(HALVES["tuning" if "--tuning" in sys.argv else "others"])
    aligned, followed = (np.concatenate(each) for each in zip(*found, strict=True))
    gaps = [100 * (np.mean(first) - np.mean(second)) for first, second in found]
    row = [len(found), *(100 * float(np.mean(each)) for each in (aligned, followed, aligned == followed)), max(gaps)]
    header = ["pages", "ok when aligned (%)", "when followed", "words marked alike (%)", "greatest fall (points)"]
    publish(PAGE, "pages", markdown(header, [row]))


def cost() -> None:
    """The first five minutes of a page of 2,000 words. Memory is traced in a second run, as tracing is slow."""
    model = fa.load_model("en-us")
    said = ocean("children_test", "children_enrol").utterances
    text = " ".join(" ".join(one.text for one in said).split()[:2000])
    audio = np.concatenate([one.load(RATE) for one in said[:100]]).astype(np.int16)[: 300 * RATE]
    follower = fa.follow(model, text)
    calls = []
    for start in range(0, len(audio), CHUNK):
        began = time.process_time()
        follower.feed(audio[start : start + CHUNK])
        calls.append(time.process_time() - began)
    follower = fa.follow(model, text)
    tracemalloc.start()
    held = []
    for minute in np.array_split(audio, 5):
        follower.feed(minute)
        held.append(f"{tracemalloc.get_traced_memory()[0] / 2**20:.0f}")
    row = [100 * sum(calls) * RATE / len(audio), 1000 * max(calls), ", ".join(held)]
    header = ["share of a core (%)", "slowest call (ms)", "memory held after each minute (MB)"]
    publish(PAGE, "following-cost", markdown(header, [row]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    chosen = [part for part in (accuracy, pages, cost) if part.__name__ in sys.argv]
    for part in chosen or (accuracy, pages, cost):
        part()
