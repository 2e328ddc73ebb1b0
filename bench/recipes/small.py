"""AN4, NLTK's sample of TIMIT, the Free Spoken Digit Dataset, Griko, and LibriSpeech."""

from pathlib import Path

from bench.recipes.files import DownloadError, chosen, found, ids, text_of, write_audio, write_lines

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
TEST_TAKES = 10
GRIKO_RATE = 16000
GRIKO_FRAME = 160  # samples in the 10 ms that its word times count
LIBRISPEECH_SENTENCES = 8


def an4(download: Path, folder: Path) -> None:
    lists = [f"an4_{part}.{kind}" for part in ("train", "test") for kind in ("fileids", "transcription")]
    for name in "an4.dic", "an4.filler", "an4.phone", *lists:
        write_lines(folder / "etc" / name, text_of(download, f"etc/{name}").splitlines())
    write_lines(folder / "etc" / "an4.lm", text_of(download, "etc/an4.ug.lm", "etc/an4.lm").splitlines())
    for part in "train", "test":
        for name in text_of(download, f"etc/an4_{part}.fileids").split():
            write_audio(found(download, f"wav/{name}.wav", f"wav/{name}.sph")[0], folder / "wav" / f"{name}.flac")


def timit_sample(download: Path, folder: Path) -> None:
    for speaker in ids("timit-sample")["speakers"]:
        for audio in found(download, f"dr?-{speaker}/*.wav"):
            target = folder / speaker / f"{speaker}-{audio.stem}"
            write_audio(audio, target.with_suffix(".flac"))
            words, phones = (text_of(audio.parent, audio.stem + suffix).splitlines() for suffix in (".wrd", ".phn"))
            write_lines(target.with_suffix(".wrd"), words)
            write_lines(target.with_suffix(".phn"), phones)
            write_lines(target.with_suffix(".lab"), [" ".join(line.split()[2] for line in words)])


def digits(download: Path, folder: Path) -> None:
    """Each speaker's first take of every digit enrols, and the next ten test."""
    for alias, checksums in ids("digits").items():
        (first,) = chosen(found(download, "recordings/0_*_0.wav"), checksums, f"speaker {alias}")
        speaker = first.stem.split("_")[1]
        for take in range(1 + TEST_TAKES):
            for digit, word in enumerate(DIGITS):
                target = folder / ("test" if take else "enrol") / alias / f"{alias}-{take:02}-{digit}"
                write_audio(found(download, f"recordings/{digit}_{speaker}_{take}.wav")[0], target.with_suffix(".flac"))
                write_lines(target.with_suffix(".lab"), [word])


def griko(download: Path, folder: Path) -> None:
    for times in found(download, "all/wav2gr/*.words"):
        # One word of sentence 147 has three times, and the tasks leave it out.
        rows = [row for row in map(str.split, times.read_text(encoding="utf-8").splitlines()) if len(row) == 3]
        target = folder / "all" / times.stem.zfill(3)
        write_audio(found(download, f"all/wavs/{times.stem}.wav")[0], target.with_suffix(".ogg"), rate=GRIKO_RATE)
        write_lines(target.with_suffix(".lab"), [" ".join(row[0] for row in rows)])
        lines = (f"{int(start) * GRIKO_FRAME} {int(end) * GRIKO_FRAME} {word}" for word, start, end in rows)
        write_lines(target.with_suffix(".wrd"), lines)


def librispeech(download: Path, folder: Path) -> None:
    """The first sentences of each listed chapter."""
    for chapter in ids("librispeech")["chapters"]:
        speaker = chapter.partition("-")[0]
        source = f"test-clean/{chapter.replace('-', '/')}"
        lines = text_of(download, f"{source}/{chapter}.trans.txt").splitlines()
        texts = {name: text for name, _, text in (line.strip().partition(" ") for line in lines)}
        for name in (f"{chapter}-{number:04}" for number in range(LIBRISPEECH_SENTENCES)):
            if not texts.get(name):
                raise DownloadError(f"{chapter}.trans.txt lacks the words of {name}")
            write_audio(found(download, f"{source}/{name}.flac")[0], folder / speaker / f"{name}.ogg")
            write_lines(folder / speaker / f"{name}.lab", [texts[name].lower()])
