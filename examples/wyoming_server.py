"""A speech-to-text server for Home Assistant, which adds it with its Wyoming Protocol integration.

pip install wyoming
python examples/wyoming_server.py commands.txt

It listens on this machine alone. The protocol has no password, so open it with --uri only to a network that you trust.
"""

import argparse
import asyncio
import contextlib

import numpy as np
from wyoming.asr import Transcript
from wyoming.audio import AudioChunk, AudioChunkConverter, AudioStart, AudioStop
from wyoming.event import Event
from wyoming.info import AsrModel, AsrProgram, Attribution, Describe, Info
from wyoming.server import AsyncEventHandler, AsyncServer

import fastadapt as fa

RATE = 16000
MOST_BYTES = 60 * RATE * 2  # No command lasts a minute, so a client that never stops cannot fill the memory.


class Handler(AsyncEventHandler):
    def __init__(self, recognizer: fa.Recognizer, language: str, *streams) -> None:
        super().__init__(*streams)
        self.recognizer = recognizer
        self.language = language
        self.converter = AudioChunkConverter(RATE, width=2, channels=1)
        self.audio = bytearray()

    async def handle_event(self, event: Event) -> bool:
        if Describe.is_type(event.type):
            about = "fastadapt", Attribution("fastadapt", ""), True, "Commands of a grammar", fa.__version__
            await self.write_event(Info(asr=[AsrProgram(*about, [AsrModel(*about, [self.language])])]).event())
        elif AudioStart.is_type(event.type):
            self.audio.clear()
        elif AudioChunk.is_type(event.type) and len(self.audio) < MOST_BYTES:
            self.audio += self.converter.convert(AudioChunk.from_event(event)).audio
        elif AudioStop.is_type(event.type):
            samples = np.frombuffer(bytes(self.audio), "<i2")
            self.audio.clear()
            text = ""  # Home Assistant takes this for nothing understood, as it does a rejected command.
            with contextlib.suppress(fa.InputError):  # The audio may be empty.
                text = (await asyncio.to_thread(self.recognizer.decode, (samples, RATE))).text
            await self.write_event(Transcript(text).event())
        return True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("grammar", help="JSGF, or a phrase on each line")
    parser.add_argument("--uri", default="tcp://127.0.0.1:10300")
    parser.add_argument("--model", default="en-us")
    parser.add_argument("--language", default="en", help="the model's, as Home Assistant names it")
    options = parser.parse_args()
    shared = fa.Recognizer(options.model, grammar=options.grammar)
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(AsyncServer.from_uri(options.uri).run(lambda *streams: Handler(shared, options.language, *streams)))
