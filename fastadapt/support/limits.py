"""Limits on input, set well above real use. Readers check them before they allocate."""

MAX_AUDIO_SECONDS = 4 * 3600  # This bounds one utterance; a longer recording can be read in segments.
MAX_AUDIO_SAMPLES = 1 << 30  # The samples of all channels count together.
MAX_CHANNELS = 64
MIN_RATE = 4_000
MAX_RATE = 384_000

MAX_FILE_BYTES = 2 << 30  # This bounds a binary file that is read whole.
MAX_TEXT_BYTES = 1 << 30  # A gzipped file counts at its unpacked size.

MAX_WORD_BYTES = 200  # A word is measured in UTF-8.
MAX_WORD_PHONES = 200
MAX_PHONES = 2_000

MAX_ORDER = 10  # This is the longest n-gram of a language model, in words.
MAX_NGRAMS = 50_000_000
