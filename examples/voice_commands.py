"""A kitchen gadget for a family: say the wake phrase, then a command. It knows who spoke, and learns their voice.

    python examples/voice_commands.py family/ --enrol anna --enrol ben    # the first time
    python examples/voice_commands.py family/

Without --audio it listens to the microphone, which needs the `mic` extra.
"""

import argparse
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import soundfile

import fastadapt as fa

WAKE = "hello kitchen"
GRAMMAR = """#JSGF V1.0;
grammar kitchen;
public <timer> = set a timer for <minutes> minutes;
public <coffee> = make me a [<size>] <drink>;
public <lights> = turn the lights <state>;
<minutes> = two | three | five | ten | twenty;
<size> = small | large;
<drink> = coffee | latte | hot chocolate;
<state> = on | off;
"""
SENTENCES = (
    WAKE,
    "set a timer for twenty minutes",
    "make me a large hot chocolate",
    "turn the lights off",
    "make me a small coffee",
    "set a timer for five minutes",
)


def microphone(rate: int) -> Iterator[np.ndarray]:
    import sounddevice

    with sounddevice.InputStream(rate, channels=1, latency=0.5) as device:
        while True:
            yield device.read(rate // 50)[0]


def finals(stream: fa.Stream, chunks: Iterator[np.ndarray]) -> Iterator[fa.Result]:
    for chunk in chunks:
        yield from (result for result in stream.feed(chunk) if result.final)
    yield from (result for result in stream.flush() if result.final)


def learned(stream: fa.Stream, name: str) -> int:
    return stream.profiles[name].report.utterances if name in stream.profiles else 0


def enrol(stream: fa.Stream, results: Iterator[fa.Result], name: str, sentences: list[str]) -> None:
    """Ask for each sentence until it has been learned, as a cough is not."""
    stream.enrol(name)
    for sentence in sentences:
        before = learned(stream, name)
        while learned(stream, name) == before:
            print(f"{name}, say: {sentence}")
            stream.prompt(sentence)
            if not next(results, None):
                sys.exit("the recording ended before every sentence was said")
            stream.flush()
    stream.enrol(None)


def serve(stream: fa.Stream, results: Iterator[fa.Result], wake: str) -> None:
    stream.listen_for(keywords=[wake])
    for _ in results:
        stream.listen_for()  # the recogniser's own grammar
        if command := next(results, None):
            slots = ", ".join(f"{slot}: {words}" for slot, words in command.slots.items() if slot != command.rule)
            what = "not a command" if command.rejected else f"{command.rule} ({slots})"
            print(f"{command.speaker or 'a guest'}: {what}")
        stream.listen_for(keywords=[wake])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="where the profiles are kept")
    parser.add_argument("--enrol", action="append", default=[], metavar="NAME", help="someone who is new")
    parser.add_argument("--say", action="append", metavar="SENTENCE", help="what they enrol with")
    parser.add_argument("--wake", default=WAKE)
    parser.add_argument("--grammar", default=GRAMMAR)
    parser.add_argument("--audio", help="a recording, in place of the microphone")
    options = parser.parse_args()

    options.folder.mkdir(parents=True, exist_ok=True)
    rate = soundfile.info(options.audio).samplerate if options.audio else 16000
    stream = fa.Recognizer(grammar=options.grammar, profiles=options.folder).stream(adapt=True, rate=rate)
    if known := sorted(stream.profiles.keys() & options.enrol):
        sys.exit(f"{known[0]} is already enrolled; delete that profile first, or choose another name")
    results = finals(stream, soundfile.blocks(options.audio, rate // 50) if options.audio else microphone(rate))
    try:
        with suppress(KeyboardInterrupt):
            for name in options.enrol:
                enrol(stream, results, name, options.say or list(SENTENCES))
            serve(stream, results, options.wake)
    finally:
        for name, profile in stream.profiles.items():
            profile.save(options.folder / f"{name}.profile")


if __name__ == "__main__":
    main()
