"""Corpora of single words: Speech Commands, and the Arabic Speech Commands Dataset."""

from pathlib import Path

from bench.recipes.files import DownloadError, found, ids, write_audio

ARABIC_SPEAKERS = (1, 7, 13, 19, 25)
ARABIC_WORDS = 40
ARABIC_TAKES = 6


def speech_commands(download: Path, folder: Path) -> None:
    """The listed clips of the test set's own archive, as the full archive has no _unknown_ or _silence_."""
    for label, clips in ids("speech-commands").items():
        for clip in clips:
            # The names in _unknown_ end in .wav.wav.
            source = found(download, f"{label}/{clip.replace('-', '_nohash_')}.wav*")[0]
            write_audio(source, folder / label.strip("_") / f"{clip}.flac")


def arabic_commands(download: Path, folder: Path) -> None:
    """The first takes of every word, by every sixth speaker."""
    meanings = sorted({path.parent.name for path in found(download, "dataset/*/*.wav")})
    if len(meanings) != ARABIC_WORDS:
        raise DownloadError(f"it has {len(meanings)} words, not {ARABIC_WORDS}")
    for meaning in meanings:
        for speaker in ARABIC_SPEAKERS:
            for take in range(1, ARABIC_TAKES + 1):
                source = found(download, f"dataset/{meaning}/{speaker:08}_NO_{take:02}.wav")[0]
                write_audio(source, folder / f"s{speaker:02}" / meaning.replace(" ", "-") / f"{take}.ogg")
