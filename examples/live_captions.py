"""Captions that improve as the voice is learned. A file stands in for the microphone, 20 ms at a time.

python examples/live_captions.py talk.wav [MODEL]
"""

import sys

import soundfile

import fastadapt as fa


def show(stream: fa.Stream, results: list[fa.Result]) -> None:
    for result in results:
        if result.final and result.words:
            print(f"{result.words[0].start:6.1f} s  warp {stream.profile.warp:.2f}  {result.text}")
        elif not result.final:
            print(f"... {result.text}", end="\r", file=sys.stderr)


def main(recording: str, source: str = "en-us") -> None:
    rate = soundfile.info(recording).samplerate
    stream = fa.Recognizer(source).stream(adapt=True, rate=rate)
    for chunk in soundfile.blocks(recording, rate // 50):
        show(stream, stream.feed(chunk))
    show(stream, stream.flush())
    print(stream.profile.report)


if __name__ == "__main__":
    main(*sys.argv[1:])
