"""The real PocketSphinx as a program of its own, so that its time and memory are its own.

Arguments: the decoder's options as JSON, then 16 kHz audio files. It prints a line of words for each.
"""

import json
import sys

import soundfile
from pocketsphinx import Decoder

if __name__ == "__main__":
    decoder = Decoder(loglevel="FATAL", **json.loads(sys.argv[1]))
    for path in sys.argv[2:]:
        decoder.start_utt()
        decoder.process_raw(soundfile.read(path, dtype="int16")[0].tobytes(), full_utt=True)
        decoder.end_utt()
        print(decoder.hyp().hypstr if decoder.hyp() else "")
