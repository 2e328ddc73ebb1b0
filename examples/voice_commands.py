"""Enrol by saying each phrase once. From then on, say the wake phrase and a command.

python examples/voice_commands.py "oh mighty computer" commands.txt [RECORDING [MODEL]]

Without a recording it listens to the microphone, which needs the `mic` extra.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

import fastadapt as fa


def microphone(rate: int) -> Iterator[np.ndarray]:
    import sounddevice

    with sounddevice.InputStream(rate, channels=1, latency=0.5) as device:
        while True:
            yield device.read(rate // 50)[0]


def finals(stream: fa.Stream, chunks: Iterator[np.ndarray]) -> Iterator[fa.Result]:
    for chunk in chunks:
        yield from (result for result in stream.feed(chunk) if result.final)
    yield from (result for result in stream.flush() if result.final)


def enrol(stream: fa.Stream, results: Iterator[fa.Result], phrase: str) -> None:
    """Ask until the phrase has been learned, as a cough or other words are not."""
    learned = stream.profile.report.utterances
    while stream.profile.report.utterances == learned:
        print(f"say: {phrase}")
        stream.prompt(phrase)
        if not next(results, None):
            sys.exit("the recording ended before every phrase was said")
        stream.flush()


def main(wake: str, path: str, recording: str | None = None, model: str = "en-us") -> None:
    commands = [line for line in Path(path).read_text().splitlines() if line.strip()]
    rate = soundfile.info(recording).samplerate if recording else 16000
    stream = fa.Recognizer(model, grammar=[wake, *commands]).stream(adapt=True, rate=rate)
    results = finals(stream, soundfile.blocks(recording, rate // 50) if recording else microphone(rate))
    for phrase in (wake, *commands):
        enrol(stream, results, phrase)
    stream.listen_for(keywords=[wake])
    for found in results:
        print(f"awake at {found.words[0].end:.1f} s")
        stream.listen_for(grammar=commands)
        if command := next(results, None):
            print("not a command" if command.rejected else f"command: {command.rule}")
        stream.listen_for(keywords=[wake])


if __name__ == "__main__":
    main(*sys.argv[1:])
