"""Noise, reverberation and the telephone band: the tables of docs/measurements/room.md.

The second simulator is the image method of pyroomacoustics.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

import fastadapt as fa
from bench.accuracy.speakers import case
from bench.figures import HALVES
from bench.fit.reverberation import true_clarity
from bench.household import RATE, streamed
from bench.tasks import markdown, publish
from fastadapt.adaptation.speech import Speech
from fastadapt.corpus.corpus import CorpusEntry
from fastadapt.evaluation.noise import DISTANCE_METRES, ROOM_METRES, Noise, reverberated, room_response
from fastadapt.evaluation.scoring import Errors, count_errors
from fastadapt.frontend.reverberation import find_clarity
from fastadapt.text.transcript import normalize

PAGE = "measurements/room.md"
MODELS = {"en-us": "en-us-to-children", "men": "men-to-children"}
METHODS = ("auto:room=false", "auto")
Room = Callable[[np.ndarray, str], np.ndarray]  # an utterance's samples and id to what is heard


def simulated(source: str = "pink", snr: float | None = None, **options: object) -> Room:
    return Noise(source, snr, RATE, utterances=case(MODELS["en-us"]).enrol.utterances, **options).added


@cache
def image_response(rt60: float) -> np.ndarray:
    """The room of `evaluate` by the image method, from the direct sound on."""
    import pyroomacoustics

    absorption, order = pyroomacoustics.inverse_sabine(rt60, ROOM_METRES)
    room = pyroomacoustics.ShoeBox(
        ROOM_METRES, fs=RATE, materials=pyroomacoustics.Material(absorption), max_order=order
    )
    mouth, direction = np.array([1.7, 1.4, 1.5]), np.array([9, 4, -2])
    room.add_source(mouth).add_microphone(mouth + DISTANCE_METRES * direction / np.linalg.norm(direction))
    room.compute_rir()
    delay = DISTANCE_METRES / room.c * RATE + pyroomacoustics.constants.get("frac_delay_length") // 2
    return room.rir[0][0][int(delay) - 4 :]


def rooms() -> dict[str, Room]:
    return {
        "as recorded": simulated(),
        **{f"{source}, 10 dB": simulated(source, 10) for source in ("pink", "hum", "babble")},
        "telephone": simulated(telephone=True),
        **{f"RT60 {rt60} s": simulated(reverb=rt60) for rt60 in (0.3, 0.5, 0.8)},
        "RT60 0.5 s, image method": lambda samples, _: reverberated(samples, image_response(0.5)),
        "RT60 0.5 s and pink, 15 dB": simulated("pink", 15, reverb=0.5),
    }


def _enrolled(name: str, room: Room, method: str, half: slice) -> Iterator[tuple[fa.Recognizer, list[CorpusEntry]]]:
    """For each speaker, a recogniser adapted on one utterance in the room, and the test utterances."""
    own = case(name)
    for speaker, said in sorted(own.test.by_speaker().items())[half]:
        first = own.enrol.by_speaker()[speaker][0]
        profile = fa.adapt(own.model, (_heard(room, first), RATE), first.text, method=method)
        yield fa.Recognizer(own.model, lm=own.lm, profile=profile), said


@cache
def _samples(one: CorpusEntry) -> np.ndarray:
    return one.load(RATE)


def _heard(room: Room, one: CorpusEntry) -> np.ndarray:
    return room(_samples(one), one.id) / 32768


def file_errors(name: str, room: Room, method: str, half: slice) -> Iterator[Errors]:
    """Of each speaker."""
    for recognizer, said in _enrolled(name, room, method, half):
        heard = ((one, recognizer.decode((_heard(room, one), RATE)).text) for one in said)
        yield sum((count_errors(normalize(one.text), text.split()) for one, text in heard), Errors())


def file_rate(name: str, room: Room, method: str, half: slice) -> float:
    return sum(file_errors(name, room, method, half), Errors()).rate


def stream_rate(name: str, room: Room, method: str, half: slice) -> float:
    """Each speaker's utterances end to end, through a stream that does not learn."""
    errors = Errors()
    for recognizer, said in _enrolled(name, room, method, half):
        samples = room(np.concatenate([_samples(one) for one in said]), said[0].id) / 32768
        words = [word.text for result, _ in streamed(recognizer.stream(adapt=False), samples) for word in result.words]
        errors += count_errors([word for one in said for word in normalize(one.text)], words)
    return errors.rate


def files(half: slice) -> str:
    rows = [
        [label, *(file_rate(name, room, method, half) for name in MODELS.values() for method in METHODS)]
        for label, room in rooms().items()
    ]
    return markdown(["room", *(f"{model}, `{method}`" for model in MODELS for method in METHODS)], rows)


def streams(half: slice) -> str:
    rate = partial(stream_rate, MODELS["en-us"], half=half)
    chosen = "as recorded", "pink, 10 dB", "RT60 0.5 s"
    rows = [[label, *(rate(rooms()[label], method) for method in METHODS)] for label in chosen]
    return markdown(["room", *(f"`{method}`" for method in METHODS)], rows)


def cost(half: slice) -> str:
    """The least of three runs, on each speaker's first two utterances."""
    rows = []
    for label in ("as recorded", "pink, 10 dB", "telephone", "RT60 0.5 s"):
        room = rooms()[label]
        seconds = []
        for pair in zip(*(_enrolled(MODELS["en-us"], room, method, half) for method in METHODS), strict=True):
            for audio in [(_heard(room, one), RATE) for one in pair[0][1][:2]]:
                runs = [[_seconds(partial(recognizer.decode, audio)) for recognizer, _ in pair] for _ in range(3)]
                seconds.append(np.min(runs, axis=0))
        rows.append([label, *(1000 * np.mean(seconds, axis=0))])
    return markdown(["room", *(f"`{method}`, ms" for method in METHODS)], rows)


def _seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def clarity(half: slice) -> str:
    """The true C50 of each simulator, and the estimates from TIMIT sentences that went through it."""
    own = case("native")
    front = own.model.front_end

    def estimates(response: np.ndarray) -> str:
        speech = [Speech.of(front, reverberated(_samples(one), response)) for one in own.test.utterances[half]]
        found = [find_clarity(front, one.cepstra(), one.mean().values, np.flatnonzero(one.activity)) for one in speech]
        return f"{np.mean(found):.1f} ± {np.std(found):.1f}"

    rows = [["as recorded", "", estimates(np.ones(1)), "", ""]]
    for rt60 in (0.2, 0.3, 0.5, 0.8):
        responses = room_response(rt60, RATE), image_response(rt60)
        rows.append([f"RT60 {rt60} s", *(cell for one in responses for cell in (true_clarity(one), estimates(one)))])
    return markdown(["room", "C50 of `evaluate`", "estimated", "C50 of the image method", "estimated"], rows)


PARTS = {part.__name__: part for part in (files, streams, clarity, cost)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--speakers", choices=HALVES, default="others")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    for chosen in arguments.parts or PARTS:
        publish(PAGE, chosen, PARTS[chosen](HALVES[arguments.speakers]))
