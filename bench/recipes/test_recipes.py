"""Each recipe on a small mock of its download, laid out as the real one is."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from bench.recipes import files, picovoice, words
from bench.recipes.__main__ import main
from fastadapt.corpus.layouts import read_corpus
from fastadapt.formats.arpa import read_language_model
from fastadapt.text.grammars.grammar import Match
from fastadapt.text.grammars.reading import read_grammar
from fastadapt.text.lexicon import Lexicon


class Mock:
    def __init__(self, root):
        self.root = root
        self.random = np.random.default_rng(0)

    def path(self, name):
        path = self.root / "download" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def text(self, name, text):
        self.path(name).write_text(text, encoding="utf-8")

    def audio(self, name, rate=16000, kind=None):
        samples = self.random.integers(-9000, 9000, rate // 10, dtype=np.int16)
        soundfile.write(self.path(name), samples, rate, format=kind)
        return samples

    def made(self, corpus, ids=""):
        (self.root / f"{corpus}.txt").write_text(ids)
        main([corpus, str(self.root / "download"), "-o", str(self.root / "corpora")])
        return self.root / "corpora" / corpus


@pytest.fixture
def mock(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "IDS", tmp_path)
    return Mock(tmp_path)


def texts(path):
    return {utterance.id: utterance.text for utterance in read_corpus(path).utterances}


def test_speechocean_is_split_by_age_and_sex_and_its_bigram_sums_to_one(mock):
    people = {
        "train": [("0001", 30, "m"), ("0002", 25, "f"), ("0003", 7, "m")],
        "test": [("0004", 6, "f"), ("0005", 20, "m")],
    }
    for part, speakers in people.items():
        said = [(f"0{name}00{n}", name, text) for name, *_ in speakers for n, text in enumerate(["A BEAR", "A A"])]
        for id, name, _ in said:
            mock.audio(f"WAVE/SPEAKER{name}/{id}.WAV")
        mock.text(f"{part}/wav.scp", "".join(f"{id}\tWAVE/SPEAKER{name}/{id}.WAV\n" for id, name, _ in said))
        mock.text(f"{part}/utt2spk", "".join(f"{id} {name}\n" for id, name, _ in said))
        mock.text(f"{part}/text", "".join(f"{id}\t{text}\n" for id, _, text in said))
        mock.text(f"{part}/spk2age", "".join(f"{name}\t{age}\n" for name, age, _ in speakers))
        mock.text(f"{part}/spk2gender", "".join(f"{name}\t{sex}\n" for name, _, sex in speakers))
    mock.text("resource/lexicon.txt", "A\tAH0\nA\tAH1\nA\tEY0\nBEAR\tB EH1 R\n")
    words = [{"phones": ["AH0"], "phones-accuracy": [2]}, {"phones": "B EH1 R", "phones-accuracy": [2.0, 1.4, 0.0]}]
    marks = {f"0000{name}00{n}": {"words": words} for name in range(1, 6) for n in range(2)}
    mock.text("resource/scores.json", json.dumps(marks))
    folder = mock.made("speechocean762", "train_all 0001 0002 0003\nchildren_enrol 00004001\nadults_enrol 00005000\n")
    assert [len(texts(folder / f"train_{who}")) for who in ("men", "adults", "all")] == [2, 4, 6]
    assert texts(folder / "children_test") == {"00004000": "A BEAR"}
    assert len(read_corpus(folder / "adults_test").utterances[0].load(16000)) == 1600
    assert (folder / "children_test" / "phone-scores").read_text() == "00004000 AH:2.0 B:2.0 EH:1.4 R:0.0\n"
    assert (folder / "sphinx.dict").read_text() == "A AH\nA(2) EY\nBEAR B EH R\n"
    language = read_language_model(folder / "bigram.arpa")
    state = language.target[language.first[0]]  # after "A", which every word and the end have followed
    after = np.append(language.log_prob[language.first[state] : language.first[state + 1]], language.final[state])
    assert np.exp(after).sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("suffix", "kind"), [("sph", "NIST"), ("wav", "WAV")])
def test_an4_keeps_its_samples(mock, suffix, kind):
    for name in "an4.dic", "an4.filler", "an4.phone", "an4.ug.lm":
        mock.text(f"etc/{name}", name)
    for part in "train", "test":
        samples = mock.audio(f"wav/an4_clstk/fash/{part}-fash-b.{suffix}", kind=kind)
        mock.text(f"etc/an4_{part}.fileids", f"an4_clstk/fash/{part}-fash-b\n")
        mock.text(f"etc/an4_{part}.transcription", f"<s> YES </s> ({part}-fash-b)\n")
    folder = mock.made("an4")
    (utterance,) = read_corpus(folder / "etc" / "an4_test.fileids").utterances
    np.testing.assert_array_equal(utterance.load(16000), samples)
    assert (folder / "etc" / "an4.lm").read_text() == "an4.ug.lm\n"


def test_timit_takes_the_listed_speakers_and_their_timed_words(mock):
    for speaker in "dr1-fvmh0", "dr1-mcpm0":
        mock.audio(f"{speaker}/sa1.wav", kind="NIST")
        mock.text(f"{speaker}/sa1.wrd", "10 20 she\n20 30 had\n")
        mock.text(f"{speaker}/sa1.phn", "0 10 h#\n")
    assert list(texts(mock.made("timit-sample", "speakers fvmh0\n")).values()) == ["she had"]


def test_a_speaker_of_digits_is_known_by_their_samples(mock):
    mock.audio("recordings/0_ann_0.wav", 8000)
    takes = {
        (digit, take): mock.audio(f"recordings/{digit}_bo_{take}.wav", 8000)
        for digit in range(10)
        for take in range(11)
    }
    folder = mock.made("digits", f"o1 {files.checksum(mock.path('recordings/0_bo_0.wav'))}\n")
    assert (len(texts(folder / "enrol")), len(texts(folder / "test"))) == (10, 100)
    np.testing.assert_array_equal(soundfile.read(folder / "test/o1/o1-03-7.flac", dtype="int16")[0], takes[7, 3])
    assert (folder / "test/o1/o1-03-7.lab").read_text() == "seven\n"


def test_griko_is_resampled_and_timed_in_samples(mock):
    mock.audio("all/wavs/7.wav", 44100)
    mock.text("all/wav2gr/7.words", "e 2 4\nto 4 4 5\n\nspìti 4 9\n")
    folder = mock.made("griko")
    assert soundfile.info(folder / "all/007.ogg").frames == 1600
    assert (folder / "all/007.wrd").read_text(encoding="utf-8") == "320 640 e\n640 1440 spìti\n"
    assert (folder / "all/007.lab").read_text(encoding="utf-8") == "e spìti\n"


def test_coffee_has_every_other_order_and_a_grammar_that_takes_them(mock, monkeypatch):
    labels = {f"{name}-51bb.wav": {"slots": {"drink": " iced  tea"}} for name in ("aa", "ab", "bb", "cc")}
    for name in "aa", "bb", "cc":  # One label has no recording.
        mock.audio(f"data/speech/clean/{name}-51bb.wav")
    mock.audio("data/noise/kitchen.wav")
    mock.text("data/label/label.json", json.dumps(labels))
    context = {
        "expressions": {"orderDrink": ["[brew, get me] a $drink:drink"]},
        "slots": {"drink": ["tea", "iced tea"]},
    }
    mock.text("data/rhino/coffee_maker.yaml", json.dumps({"context": context}))
    with pytest.raises(SystemExit, match="3 orders, not 619"):
        mock.made("coffee")
    monkeypatch.setattr(picovoice, "COFFEE_ORDERS", 3)
    folder = mock.made("coffee")
    assert json.loads((folder / "slots.json").read_text()) == {name: {"drink": "iced tea"} for name in ("aa", "cc")}
    assert soundfile.info(folder / "kitchen.flac").frames == 800
    grammar = read_grammar(folder / "coffee.gram", Lexicon.from_entries([("tea", ["T"], 1)]))
    assert grammar.match(["get", "me", "a", "iced", "tea"]) and not grammar.match(["get", "a", "tea"])


def test_a_download_that_lacks_a_take_is_refused_and_leaves_nothing(mock):
    mock.audio("audio/smart mirror/aa.wav")
    samples = mock.audio("audio/smart mirror/bb.wav")
    mock.text("audio/smart mirror/broken.flac", "")
    ids = f"smart-mirror {files.checksum(mock.path('audio/smart mirror/bb.wav'))}"
    with pytest.raises(SystemExit, match="1 of the 2 recordings of smart-mirror are missing"):
        mock.made("wake-words", f"{ids} 00000000\n")
    assert not list((mock.root / "corpora").iterdir())
    (take,) = mock.made("wake-words", ids).glob("smart-mirror/*")
    np.testing.assert_array_equal(soundfile.read(take, dtype="int16")[0], samples)
    with pytest.raises(SystemExit, match="exists"):
        mock.made("wake-words", ids)


def names(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.*"))


def test_librispeech_has_eight_sentences_of_each_listed_chapter(mock: Mock) -> None:
    for chapter in "61-7", "61-8":
        source = f"test-clean/{chapter.replace('-', '/')}/{chapter}"
        mock.text(f"{source}.trans.txt", "".join(f"{chapter}-{n:04} IT'S {'A' * n}H\n" for n in range(9)))
        for n in range(9):
            mock.audio(f"{source}-{n:04}.flac")
    mock.text("test-clean/61/9/61-9.trans.txt", "")
    with pytest.raises(SystemExit, match="lacks the words of 61-9-0000"):
        mock.made("librispeech", "chapters 61-9\n")
    folder = mock.made("librispeech", "chapters 61-8\n")
    assert names(folder) == [f"61/61-8-{n:04}.{suffix}" for n in range(8) for suffix in ("lab", "ogg")]
    assert list(texts(folder).values()) == [f"it's {'a' * n}h" for n in range(8)]


def test_speech_commands_are_renamed_and_an_unreadable_one_is_refused(mock: Mock) -> None:
    samples = mock.audio("go/0a_nohash_1.wav")
    for name in "go/0a_nohash_10.wav", "_unknown_/bed_0a_nohash_0.wav.wav", "_silence_/6.wav":
        mock.audio(name)
    mock.text("_silence_/8.wav", "")
    with pytest.raises(SystemExit, match=r"8\.wav cannot be read"):
        mock.made("speech-commands", "_silence_ 8\n")
    folder = mock.made("speech-commands", "go 0a-1\n_unknown_ bed_0a-0\n_silence_ 6\n")
    assert names(folder) == ["go/0a-1.flac", "silence/6.flac", "unknown/bed_0a-0.flac"]
    np.testing.assert_array_equal(soundfile.read(folder / "go/0a-1.flac", dtype="int16")[0], samples)


def test_arabic_commands_are_sorted_by_speaker_and_need_every_word(mock: Mock, monkeypatch: pytest.MonkeyPatch) -> None:
    for speaker in 1, 2, 7, 13, 19, 25:
        for take in range(1, 8):
            mock.audio(f"dataset/zoom in/{speaker:08}_NO_{take:02}.wav")
    with pytest.raises(SystemExit, match="1 words, not 40"):
        mock.made("arabic-commands")
    monkeypatch.setattr(words, "ARABIC_WORDS", 1)
    expected = [f"s{speaker:02}/zoom-in/{take}.ogg" for speaker in (1, 7, 13, 19, 25) for take in range(1, 7)]
    assert names(mock.made("arabic-commands")) == expected


def test_home_commands_are_labelled_by_their_names_and_the_grammar_takes_them(mock: Mock) -> None:
    takes = [f"tests/wav/en/{name}.wav" for name in ("set Bed Light brightness to 50 percent", "oov_cat", "next")]
    for take in takes:
        mock.audio(take)
    folder = mock.made("home-commands", f"takes {' '.join(files.checksum(mock.path(take)) for take in takes[:2])}\n")
    assert names(folder) == ["00.flac", "00.lab", "02.flac", "home.gram"]
    said = (folder / "00.lab").read_text()
    assert said == "set bed light brightness to fifty percent\n"
    grammar = read_grammar(folder / "home.gram")
    assert grammar.match(said.split()) == Match("Brightness", ("50",))
    assert grammar.match(["turn", "on", "den", "radio"]) and not grammar.match(["turn", "on", "radio"])
