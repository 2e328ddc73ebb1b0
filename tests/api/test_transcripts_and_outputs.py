"""From transcripts as people have them to the files that they want, through `align` and `align_corpus`."""

import csv
import json
import pickle
import shutil
import warnings
from dataclasses import asdict, replace

import numpy as np
import pytest
import synthetic

import fastadapt as fa
from fastadapt.text.lexicon import Lexicon

pytestmark = pytest.mark.filterwarnings("ignore::fastadapt.FastAdaptWarning")


@pytest.fixture(scope="module")
def said():
    audio, text = synthetic.said(1.0, 120, 1)[0]
    return audio, text.split()


def texts(alignment):
    return [word.text for word in alignment.words]


def test_the_audio_decides_whether_a_remark_was_said(model, said):
    audio, words = said
    for text in (f"[{words[0]} {words[1]}] {' '.join(words[2:])}", f"[sheet lawn sheet lawn] {' '.join(words)}"):
        found = fa.align(model, audio, text, adapt=False)
        assert texts(found) == words and found.accuracy == 1


def test_spoken_labels_are_the_lexicons_words(model, said):
    audio, words = said
    typed = [f"{words[0].upper()}-{words[1]},", *words[2:]]
    kept, spoken = (fa.align(model, audio, " ".join(typed), labels=labels) for labels in ("typed", "spoken"))
    assert texts(kept) == typed and texts(spoken) == words
    plain = fa.align(model, audio, " ".join(words))
    assert [word.end for word in spoken.words] == pytest.approx([word.end for word in plain.words], abs=0.02)
    assert [phone.word for phone in spoken.phones] == [phone.word for phone in plain.phones]
    with pytest.raises(fa.InputError, match="'typed' or 'spoken'"):
        fa.align(model, audio, words[0], labels="said")


def test_the_audio_chooses_where_to_cut(model, said, tmp_path):
    audio, words = said
    lexicon = model.lexicon
    sounds = [" ".join(lexicon.phones[n] for n in lexicon.pronunciations(word)[0][0]) for word in words]
    for cut, other in (("甲乙", "丙"), ("甲", "乙丙")), (("甲", "乙丙"), ("甲乙", "丙")):
        lines = [*zip(cut, sounds, strict=False), *zip(other, ["SH SH", "S S"], strict=True)]
        (path := tmp_path / f"{len(cut[0])}.dict").write_text("".join(f"{a} {b}\n" for a, b in lines), "utf-8")
        found = fa.align(model, audio, f"甲乙丙 {' '.join(words[2:])}", lexicon=path, adapt=False)
        assert texts(found) == [*cut, *words[2:]]


def test_an_alignment_saves_and_plots_itself_and_stays_plain_data(model, said, tmp_path):
    found = fa.align(model, said[0], " ".join(said[1]), formants=True)
    found.save(tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [row["word"] for row in rows] == [found.words[phone.word].text for phone in found.phones]
    assert np.median([float(row["pitch"]) for row in rows if row["pitch"]]) == pytest.approx(120, rel=0.15)
    assert json.dumps(asdict(found)) and pickle.loads(pickle.dumps(found)) == found
    pytest.importorskip("matplotlib")
    found.plot(tmp_path / "a.svg")
    assert said[1][0] in (tmp_path / "a.svg").read_text()


def test_an_alignment_is_not_saved_over_its_transcript(model, said, tmp_path):
    (path := tmp_path / "a.srt").write_text(f"1\n00:00:00,000 --> 00:00:09,000\n{' '.join(said[1])}\n")
    with pytest.raises(fa.InputError, match="also an input"):
        fa.align(model, said[0], transcript=path, adapt=False).save(path)


@pytest.fixture
def corpus(tmp_path, child):
    synthetic.write_folder(tmp_path / "c", {"kid": child[:2], "man": synthetic.said(1.0, 120, 2)})
    return tmp_path / "c"


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_corpus_goes_on_where_it_was_stopped(model, corpus, tmp_path):
    def run(stop_at=None, **options):
        steps = []

        def progress(label, done, total):
            steps.extend([done] if "aligning" in label else [])
            if steps and done == stop_at:
                raise KeyboardInterrupt

        return fa.align_corpus(model, corpus, tmp_path / "out", jobs=1, progress=progress, **options), steps

    whole = fa.align_corpus(model, corpus, tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        run(3)
    summary, steps = run()
    assert steps == [4] and str(summary) == str(whole)
    assert contents(tmp_path / "out") == contents(tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        run(3)
    (corpus / "kid/kid-00.txt").write_text("sheet")
    assert run()[1] == [2, 3, 4]  # The kid's other recording was aligned with a voice that the old words taught.
    with pytest.raises(KeyboardInterrupt):
        run(3)
    assert run(labels="spoken")[1] == [1, 2, 3, 4]

    # Another interrupted run has replaced some files, and a transcript has become unusable.
    for options in {"stop_at": 3}, {"stop_at": 2, "exact": True, "notes": True, "adapt": False}:
        with pytest.raises(KeyboardInterrupt):
            run(**options)
    (corpus / "kid/kid-00.txt").write_text("...")
    shutil.rmtree(tmp_path / "whole")
    assert run()[0].files.keys() == fa.align_corpus(model, corpus, tmp_path / "whole").files.keys()
    assert contents(tmp_path / "out") == contents(tmp_path / "whole")


def test_a_corpus_keeps_its_lines_as_cues(model, corpus, tmp_path):
    first, *rest = (path := corpus / "kid/kid-00.txt").read_text().split()
    path.write_text(f"{first}\n{' '.join(rest)}")
    written = fa.align_corpus(model, corpus, tmp_path / "out", format="srt", cues="keep").files["kid/kid-00"]
    assert [cue.splitlines()[2] for cue in written.read_text().strip().split("\n\n")] == [first, " ".join(rest)]


def test_a_cluster_writes_the_same_files(model, corpus, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(**local, protocol="tcp://", host="127.0.0.1") as cluster:
        fa.align_corpus(model, corpus, tmp_path / "far", format="csv", scheduler=cluster.scheduler_address)
    fa.align_corpus(model, corpus, tmp_path / "near", format="csv")
    assert len(near := contents(tmp_path / "near")) == 4 and near == contents(tmp_path / "far")


def test_a_corpus_keeps_its_other_tiers_and_may_have_metadata(model, corpus, tmp_path, child):
    (corpus / "kid/kid-00.txt").unlink()
    tiers = f'"IntervalTier" "A" 0 9 1 0 {len(child[0][0][0]) / synthetic.RATE} "{child[0][1]}"'
    tiers += ' "IntervalTier" "B" 0 9 1 0.1 0.2 "sheet"'
    (corpus / "kid/kid-00.TextGrid").write_text(f'"ooTextFile" "TextGrid" 0 9 <exists> 2 {tiers}')
    (corpus / "kid/kid-00.json").write_text('{"age": 7}')
    for path in corpus.glob("*/*.txt"):
        path.with_suffix(".wav").unlink()
        path.unlink()
    with warnings.catch_warnings(action="error"):
        (written,) = fa.align_corpus(model, corpus, tmp_path / "out", tiers="A").files.values()
    assert [line.split('"')[1] for line in written.read_text().splitlines() if "name =" in line] == [
        *("words", "phones", "check", "B")
    ]


def test_a_corpus_is_refused_without_a_dictionary(model, corpus, tmp_path):
    bare = replace(model, lexicon=Lexicon(model.lexicon.phones, [], [], [0], [0], [], []))
    with pytest.raises(fa.InputError, match=r"not in the lexicon.*--lexicon"):
        fa.align_corpus(bare, corpus, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("listening", [{"lm": ["sheet lawn"]}, {"grammar": ["sheet lawn"]}, {"keywords": ["sheet"]}])
def test_a_recognizer_and_its_model_pickle_after_use(model, said, listening):
    recognizer = fa.Recognizer(model, **listening)
    before = recognizer.decode(said[0])
    assert pickle.loads(pickle.dumps(recognizer)).decode(said[0]) == before
    assert fa.Recognizer(pickle.loads(pickle.dumps(model)), **listening).decode(said[0]) == before
