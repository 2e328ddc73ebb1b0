import os
import shlex

import numpy as np
import pytest
import soundfile
from untidy import SAVED_AS, fuzz

from fastadapt.audio.synthesis import Voice, speak
from fastadapt.corpus.check import check_corpus
from fastadapt.corpus.corpus import CorpusEntry, is_corpus
from fastadapt.corpus.layouts import read_corpus
from fastadapt.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

BURST = (32768 * speak(Voice(), "shoot moon")[:16000]).astype(np.int16)
TABLES = {
    "wav.scp": "b1 wav/mary/b1.wav\na2 wav/fred/a2.FLAC\na1 wav/fred/a1.wav\nb2 wav/mary/b2.wav\n",
    "text": "a1 go\nb2 no\na2 go on\nb1 café\n",
    "utt2spk": "b2 mary\na1 fred\nb1 mary\na2 fred\n",
    "spk2gender": "mary F\nfred m\n",
    "spk2age": "mary 7\nfred 30.5\n",
}
SPHINX = {
    "etc/x.fileids": "mary/b1\nfred/a1\nfred/a2\nmary/b2\n",
    "etc/x.transcription": "café (b1)\ngo (a1)\ngo on (a2)\nno (b2)\n",
}
BESIDE = {"wav/fred/a1.txt": "go\n", "wav/fred/a2.LAB": "go\n\non", "wav/mary/b1.txt": "café", "wav/mary/b2.lab": "no"}
EXPECTED = [("a1", "fred", "go"), ("a2", "fred", "go on"), ("b1", "mary", "café"), ("b2", "mary", "no")]


def write(folder, files, save=str.encode):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            (folder / name).write_bytes(save(content))
        else:
            soundfile.write(folder / name, content, 16000)


def rows(corpus):
    return [(u.id, u.speaker, u.text) for u in corpus.utterances]


def reported(problems, *parts):
    return sum(all(part in problem for part in parts) for problem in problems) == 1


@pytest.fixture
def root(tmp_path):
    root = tmp_path / "my données"
    write(root / "wav", dict.fromkeys(["fred/a1.wav", "fred/a2.FLAC", "mary/b1.wav", "mary/b2.wav"], BURST))
    write(root, TABLES | SPHINX | BESIDE)
    return root


@pytest.mark.parametrize("form", SAVED_AS)
def test_the_three_layouts_agree(root, form):
    write(root, TABLES | SPHINX | BESIDE, SAVED_AS[form])
    for path in (root, root / "etc/x.fileids", root / "wav"):
        corpus = read_corpus(path)
        assert is_corpus(path) and rows(corpus) == EXPECTED and corpus.problems == ()
        assert all(np.array_equal(u.load(16000), BURST) for u in corpus.utterances)


def test_speakers(root):
    corpus = read_corpus(root)
    assert (corpus.genders, corpus.ages) == ({"mary": "f", "fred": "m"}, {"mary": 7, "fred": 30.5})
    mary = corpus.subset(lambda u: u.id > "b")
    assert mary.by_speaker() == {"mary": corpus.by_speaker()["mary"]} and mary.ages == {"mary": 7}
    assert read_corpus(root / "etc/x.fileids").genders == {}  # Mary is not a man


def test_tables_that_disagree(root):
    write(root, {"wav.scp": TABLES["wav.scp"] + "c1 gone.wav\n", "utt2spk": "a1 fred\na1 fred\na2 fred\nb1 mary\n"})
    write(root, {"text": "a1 go\nb1 café\nb1 tea\nb2 no\nz9 who\n", "spk2age": "mary young\n"})
    corpus = read_corpus(root)
    assert rows(corpus) == [EXPECTED[0], ("a2", "fred", None), ("b1", "mary", None), ("b2", "b2", "no")]
    for parts in [
        ("not found", "c1 (gone.wav)"),
        ("utt2spk: repeated", ": a1"),
        ("text: ids with conflicting", ": b1"),
        ("no transcript", ": a2, b1"),
        ("wav.scp lacks", ": z9"),
        ("no speaker", ": b2"),
        ("spk2age", ": mary"),
    ]:
        assert reported(corpus.problems, *parts)


def test_a_missing_utt2spk(root):
    (root / "utt2spk").unlink()
    corpus = read_corpus(root)
    assert list(corpus.by_speaker()) == ["a1", "a2", "b1", "b2"] and reported(corpus.problems, "no utt2spk")
    write(root, {"spk2utt": "fred a1 a2\nmary b1 b2\n"})
    assert rows(read_corpus(root)) == EXPECTED


def test_segments(root):
    write(root, {"segments": "a1 b1 0.25 0.5\na2 b1 0.5 -1\nb1 b1 0.5 0.2\nb2 zz 0 1\n"})
    corpus = read_corpus(root)
    assert rows(corpus) == EXPECTED[:2]
    assert np.array_equal(np.concatenate([u.load(16000) for u in corpus.utterances]), BURST[4000:])
    assert reported(corpus.problems, "start first", ": b1") and reported(corpus.problems, "lacks", ": b2")


def test_paths_from_a_recipe_folder_or_from_windows(root):
    write(
        root / "data/train", {"wav.scp": f'a wav/fred/a1.wav\nb "..\\..\\wav\\mary\\b1.wav"\nc {root}/wav/mary/b2.wav'}
    )
    assert [u.audio.name for u in read_corpus(root / "data/train").utterances] == ["a1.wav", "b1.wav", "b2.wav"]


def test_commands_run_only_when_allowed(root):
    ran, wav = (shlex.quote(str(root / name)) for name in ("ran", "wav/fred/a1.wav"))
    write(root, {"wav.scp": f"a1 touch {ran}; cat {wav} |\na2 echo oops >&2; false |\nb1 echo words |\n"})
    with pytest.raises(InputError, match="--run-commands"):
        read_corpus(root)
    assert reported(check_corpus(root), "--run-commands", "a1, a2, b1")
    good, failing, wrong = read_corpus(root, run_commands=True).utterances
    good.signature()
    assert not (root / "ran").exists()
    assert np.array_equal(good.load(16000), BURST) and (root / "ran").exists()
    with pytest.raises(InputError, match="status 1: oops"):
        failing.load(16000)
    with pytest.raises(InputError, match="`echo words`: not"):
        wrong.load(16000)
    before = good.signature()
    write(root, {"wav/fred/a1.wav": -BURST})
    assert good.signature() != before


def test_sphinx_transcripts_go_by_id_when_lines_are_out_of_step(root):
    write(root, {"etc/x.fileids": "fred\\a1.wav\nfred/a2\nmary/b1\nmary/gone\n"})
    write(root, {"etc/x.transcription": "café (mary/b1)\ngo (a1)\nwho (z9)\nstray words\n"})
    corpus = read_corpus(root / "etc/x.fileids")
    assert rows(corpus) == [EXPECTED[0], ("a2", "fred", None), EXPECTED[2]]
    for parts in [("no audio", "mary/gone"), ("lacks", "z9"), ("no (id)", "stray"), ("no transcript", "a2")]:
        assert reported(corpus.problems, *parts)


def test_speakers_who_share_file_names(tmp_path):
    write(tmp_path, {"wav/a/1.wav": BURST, "wav/b/1.wav": BURST, "wav/a/1.txt": "x", "wav/b/1.txt": "y"})
    write(tmp_path, {"etc/x.fileids": "a/1\nb/1\n", "etc/x.transcription": "x (1)\ny (1)\n"})
    for path in ("wav", "etc/x.fileids"):
        assert rows(read_corpus(tmp_path / path)) == [("a/1", "a", "x"), ("b/1", "b", "y")]


def test_untidy_folders(root):
    write(root / "wav", {"fred/._a1.wav": "junk", "fred/a1.flac": BURST, "mary/day 2/b3.wav": BURST})
    write(root / "wav", {"mary/b2.lab": "\0\0\0", "mary/lost.txt": "words", "README.txt": "about"})
    (root / "wav/mary/loop").symlink_to("..")
    corpus = read_corpus(root / "wav")
    assert rows(corpus) == [*EXPECTED[:3], ("b2", "mary", None), ("b3", "mary", None)]
    for parts in [("second", "a1.flac"), ("b2.lab", "damaged"), ("no audio (1)", "lost"), ("no transcript", "b3")]:
        assert reported(corpus.problems, *parts)
    assert list(read_corpus(root / "wav/fred").by_speaker()) == ["fred"]


def test_what_is_not_a_corpus(root):
    (root / "wav.scp").unlink()
    assert not is_corpus(root / "wav/fred/a1.wav")
    for path, cause in [("gone", "no such"), ("text", "not a corpus"), ("etc", "no audio"), ("", "no wav.scp")]:
        with pytest.raises(InputError, match=cause):
            read_corpus(root / path)
    (root / "utt2spk").unlink()
    with pytest.raises(InputError, match=r"name one of .*x\.fileids"):
        read_corpus(root)


@pytest.mark.parametrize("repeats", [1, 40])
def test_a_replaced_recording_has_a_new_signature(tmp_path, repeats):
    samples = np.tile(BURST, repeats)
    path = tmp_path / "a.wav"
    write(tmp_path, {"a.wav": samples})
    utterance = CorpusEntry("a", "a", path, None)
    before = utterance.signature()
    status = path.stat()
    assert utterance.signature() == before != CorpusEntry("a", "a", path, None, 0.5).signature()
    in_memory = CorpusEntry("a", "a", (samples, 16000), None)
    before_in_memory = in_memory.signature()
    samples[-1] += 1
    write(tmp_path, {"new.wav": samples})
    os.utime(tmp_path / "new.wav", ns=(status.st_atime_ns, status.st_mtime_ns))
    (tmp_path / "new.wav").replace(path)
    assert utterance.signature() != before and in_memory.signature() != before_in_memory


def test_check_lists_every_problem_at_once(root):
    write(root, {"words.dic": "go G OW1\nno N OW0\non AA N\ncafé K\n"})
    assert check_corpus(root / "wav", lexicon=root / "words.dic") == []
    tone = np.pad(0.3 * np.sin(np.arange(16000) / 5), 4000)
    audio = {"hum/tone.wav": tone, "hum/zeros.wav": BURST * 0, "solo/loud.wav": np.clip(BURST / 3000, -1, 1)}
    write(root / "wav", audio | {"fred/a1.wav": "junk", "fred/a2.LAB": "go " * 30, "mary/b1.txt": "zorp blick"})
    write(root / "wav", {"solo/loud.txt": "[noise]"})
    soundfile.write(root / "wav/mary/b2.wav", BURST, 8000)
    problems = check_corpus(root / "wav", lexicon=root / "words.dic")
    expected = [
        ("no transcript", "hum/tone, hum/zeros"),
        ("a1.wav: not",),
        ("too short", "(1): a2"),
        ("steady tone", "(1): tone"),
        ("silent", "(1): zeros"),
        ("no usable speech", "(1): hum"),
        ("clipped", "(1): loud"),
        ("no words", "(1): loud"),
        ("telephone-band", "(1): b2"),
        ("one utterance", "(1): solo"),
        ("not in the lexicon: zorp, blick",),
        ("never occur", ": AA, K"),
    ]
    assert [parts for parts in expected if not reported(problems, *parts)] == []
    assert len(problems) == len(expected)


def test_real_corpora(corpora):
    an4 = read_corpus(corpora / "an4/etc/an4_train.fileids")
    assert (len(an4.utterances), [*an4.genders.values()].count("f"), an4.problems) == (948, 21, ())
    children = read_corpus(corpora / "speechocean762/children_test")
    assert (len(children.by_speaker()), max(children.ages.values()), children.problems) == (30, 10, ())
    assert check_corpus(corpora / "an4/etc/an4_test.fileids") == []


@pytest.mark.parametrize("name", [*TABLES, *SPHINX, "segments", "wav/fred/a2.LAB"])
def test_fuzz(root, name):
    write(root, {"segments": "a1 a1 0 0.5\nb1 b1 0.25 -1\n"})
    path = root / {"etc": "etc/x.fileids", "wav": "wav"}.get(name.partition("/")[0], "")
    assert all(corpus.utterances for corpus in fuzz(root / name, lambda _: read_corpus(path), rounds=80))
