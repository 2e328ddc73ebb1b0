"""speechocean762, split again by age and sex, with a closed bigram of all its prompts."""

import itertools
import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from bench.recipes.files import DownloadError, found, ids, text_of, write_audio, write_lines

ADULT_AGE = 18
DISCOUNT = 0.7  # counts that each bigram gives to the unigram
TABLES = ("wav.scp", "text", "utt2spk", "spk2age", "spk2gender")
SCORED = ("train_all", "children_test", "adults_test")
Tables = dict[str, dict[str, str]]


def prepare(download: Path, folder: Path) -> None:
    tables = {name: _table(download, name) for name in TABLES}
    marks = json.loads(text_of(download, "resource/scores.json"))
    for name, utterances in _split(tables).items():
        _write_folder(download, folder / name, utterances, tables)
        if name in SCORED:
            write_lines(folder / name / "phone-scores", (" ".join([each, *_marks(marks[each])]) for each in utterances))
    lexicon = text_of(download, "resource/lexicon.txt").splitlines()
    write_lines(folder / "lexicon.txt", lexicon)
    write_lines(folder / "sphinx.dict", sphinx_dictionary(lexicon))
    write_lines(folder / "bigram.arpa", bigram(text.split() for text in tables["text"].values()))


def _marks(sentence: dict) -> Iterator[str]:
    """Each phone with its experts' mean mark. Some versions list a word's phones, and others join them."""
    for word in sentence["words"]:
        phones = word["phones"].split() if isinstance(word["phones"], str) else word["phones"]
        yield from (
            f"{phone.rstrip('012')}:{mark:.1f}" for phone, mark in zip(phones, word["phones-accuracy"], strict=True)
        )


def _table(download: Path, name: str) -> dict[str, str]:
    lines = (line for part in ("train", "test") for line in text_of(download, f"{part}/{name}").splitlines())
    return dict(sorted(line.strip().split(maxsplit=1) for line in lines if line.strip()))


def _split(tables: Tables) -> dict[str, list[str]]:
    """The utterances of each folder."""
    lists = ids("speechocean762")
    speaker_of = tables["utt2spk"]
    if lacking := {each for values in lists.values() for each in values} - {*speaker_of, *speaker_of.values()}:
        raise DownloadError(f"it lacks {len(lacking)} speakers or utterances, such as {min(lacking)}")
    everyone = set(lists["train_all"])
    adults = {speaker for speaker in everyone if int(tables["spk2age"][speaker]) >= ADULT_AGE}
    men = {speaker for speaker in adults if tables["spk2gender"][speaker] == "m"}

    def said_by(speakers: set[str]) -> list[str]:
        return [utterance for utterance, speaker in speaker_of.items() if speaker in speakers]

    folders = {"train_all": said_by(everyone), "train_adults": said_by(adults), "train_men": said_by(men)}
    for group in "children", "adults":
        folders[f"{group}_enrol"] = enrolled = sorted(lists[f"{group}_enrol"])
        folders[f"{group}_test"] = sorted({*said_by({speaker_of[each] for each in enrolled})} - {*enrolled})
    return folders


def _write_folder(download: Path, folder: Path, utterances: list[str], tables: Tables) -> None:
    audio = {each: f"audio/{tables['utt2spk'][each]}/{each}.ogg" for each in utterances}
    for each, path in audio.items():
        if not (folder.parent / path).exists():
            write_audio(found(download, tables["wav.scp"][each])[0], folder.parent / path)
    write_lines(folder / "wav.scp", (f"{each} ../{path}" for each, path in audio.items()))
    speakers = sorted({tables["utt2spk"][each] for each in utterances})
    for name in TABLES[1:]:
        keys = speakers if name.startswith("spk") else utterances
        write_lines(folder / name, (f"{key} {tables[name][key]}" for key in keys))


def sphinx_dictionary(lexicon: Iterable[str]) -> Iterator[str]:
    """Without stress marks, and with each word's further pronunciations numbered."""
    entries = ((word, " ".join(phone.rstrip("012") for phone in phones)) for word, *phones in map(str.split, lexicon))
    counts: Counter[str] = Counter()
    for word, phones in dict.fromkeys(entries):
        counts[word] += 1
        yield f"{word}({counts[word]}) {phones}" if counts[word] > 1 else f"{word} {phones}"


def bigram(sentences: Iterable[list[str]]) -> Iterator[str]:
    """The lines of an ARPA file, by interpolated absolute discounting."""
    pairs = Counter(pair for words in sentences for pair in itertools.pairwise(["<s>", *words, "</s>"]))
    as_history: Counter[str] = Counter()
    as_word: Counter[str] = Counter()
    for (history, word), count in pairs.items():
        as_history[history] += count
        as_word[word] += count
    unigram = {word: count / pairs.total() for word, count in as_word.items()}
    followers = Counter(history for history, _ in pairs)
    backoff = {history: DISCOUNT * count / as_history[history] for history, count in followers.items()}
    yield from ("\\data\\", f"ngram 1={len(unigram) + 1}", f"ngram 2={len(pairs)}", "", "\\1-grams:")
    for word in sorted(["<s>", *unigram]):
        yield f"{math.log10(unigram.get(word, 1e-99)):.4f}\t{word}\t{math.log10(backoff.get(word, 1)):.4f}"
    yield from ("", "\\2-grams:")
    for (history, word), count in sorted(pairs.items()):
        probability = (count - DISCOUNT) / as_history[history] + backoff[history] * unigram[word]
        yield f"{math.log10(probability):.4f}\t{history} {word}"
    yield from ("", "\\end\\")
