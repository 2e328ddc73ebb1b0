"""Free slots, hesitations and switching, on coffee orders: python -m bench.accuracy.grammars [PART...] [--tuning]"""

import re
import sys
import time
import warnings

import numpy as np

import fastadapt as fa
from bench import household
from bench.command_tasks import en_us, ocean_speakers
from bench.confidence_tasks import HOME
from bench.figures import HALVES
from bench.household import RATE, orders, streamed
from bench.tasks import markdown, publish

PAGE = "measurements/commands.md"
HALF = HALVES["tuning" if "--tuning" in sys.argv else "others"]
NEAR_SECONDS = 0.15


def _understood() -> list[tuple[household.Take, fa.Result]]:
    """The orders that the whole grammar gets right, whose word times then stand for the true ones."""
    recognizer = fa.Recognizer(en_us(), grammar=household.GRAMMAR)
    heard = ((take, recognizer.decode(take.audio())) for take in orders()[HALF])
    return [(take, result) for take, result in heard if take.is_right(result.text)]


def slots() -> None:
    """A rule of the grammar becomes a free slot. For an empty slot, that rule's words are cut out of the audio."""
    understood = _understood()
    talk = [one.audio for adult in ocean_speakers("adults")[HALF] for one in adult.test]
    rows = []
    for rule in "coffeeDrink", "extras":
        grammar = re.sub(f"<{rule}> = [^;]*;", f"<{rule}> = <GARBAGE>;", household.GRAMMAR.read_text())
        recognizer = fa.Recognizer(en_us(), grammar=grammar)
        accepted, timed, empty = [], [], []
        for take, truth in understood:
            if rule in truth.slots:
                said = truth.slots[rule].split()
                at = len(truth.text.partition(truth.slots[rule])[0].split())
                span = np.array([truth.words[at].start, truth.words[at + len(said) - 1].end])
                found = [(one.start, one.end) for one in recognizer.decode(take.audio()).words if one.text == "*"]
                accepted.append(bool(found))
                timed += [abs(span - one).max() < NEAR_SECONDS for one in found]
                without = np.delete(take.samples(), slice(*(span * RATE).astype(int)))
                empty.append("*" in recognizer.decode((without, RATE)).text)
        other = [not recognizer.decode(audio).rejected for audio in talk]
        rows.append([rule, len(accepted), *(100 * float(np.mean(each)) for each in (accepted, timed, empty, other))])
    header = ["rule", "orders", "accepted (%)", f"times within {NEAR_SECONDS} s", "accepted when cut out", "other talk"]
    publish(PAGE, "slots", markdown(header, rows))


def hesitation() -> None:
    """Half a second of the recording's own background goes in before "with"."""
    recognizer = fa.Recognizer(en_us(), grammar=household.GRAMMAR)
    hesitant = []
    for take, truth in _understood():
        for word in [word for word in truth.words if word.text == "with"]:
            samples = take.samples()
            hesitant.append((take, np.insert(samples, round(word.start * RATE), samples[-RATE // 2 :])))
    rows = []
    for pause in 0.5, 1.0:
        texts = [[one.text for one, _ in streamed(recognizer.stream(pause=pause), audio)] for _, audio in hesitant]
        split = [any(text and "with" not in text for text in own) for own in texts]
        rows.append([pause, len(texts), 100 * float(np.mean(split))])
    publish(PAGE, "hesitation", markdown(["`pause`", "orders", 'answered before "with" (%)'], rows))


def switching() -> None:
    stream = fa.Recognizer(en_us(), keywords=["hey computer"]).stream(adapt=True)
    times = []
    for _ in range(4):
        began = time.process_time()
        stream.listen_for(grammar=HOME)
        times.append(1000 * (time.process_time() - began))
        stream.listen_for()
    publish(PAGE, "switching", markdown(["first switch (ms)", "slowest later one"], [[times[0], max(times[1:])]]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    parts = slots, hesitation, switching
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part()
