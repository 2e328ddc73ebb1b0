"""Quick runs of the standard tasks. bench/ runs them in full."""

import re
from dataclasses import replace

import pytest
import soundfile
import synthetic
from sphinx_peer import peer

import fastadapt as fa
from fastadapt.adaptation.methods import METHODS
from fastadapt.cli import main
from fastadapt.corpus.layouts import read_corpus
from fastadapt.evaluation.scoring import count_errors
from fastadapt.evaluation.tasks import men_to_women


@pytest.fixture(scope="module")
def ocean(corpora):
    return corpora / "speechocean762"


@pytest.fixture(scope="module")
def children(ocean):
    """Every sixth child's enrolment and test utterances."""
    enrol, test = (read_corpus(ocean / f"children_{part}").by_speaker() for part in ("enrol", "test"))
    return [(enrol[name], test[name]) for name in list(enrol)[::6]]


def test_men_to_women(corpora):
    task = men_to_women(corpora / "an4")
    model = fa.train(task.training, task.lexicon)
    told = fa.evaluate(model, task.enrol, task.test, lm=task.lm, methods=["gpaa", "mllr", "auto"], utterances=[1, 5])
    untold = fa.evaluate(model, task.enrol, task.test, lm=task.lm, utterances=[1], unsupervised=True)
    assert told.row("gpaa", 1).cut >= 35 > told.row("mllr", 1).cut
    assert told.row("auto", 1).cut >= 45 and untold.row("auto").cut >= 38 and told.row("auto", 5).cut >= 52


def test_men_to_children(ocean):
    """The headline, with a small model and a sixth of the children."""
    men = read_corpus(ocean / "train_men")
    model = fa.train(replace(men, utterances=men.utterances[::4]), ocean / "lexicon.txt", gaussians=4)
    enrol, test = (read_corpus(ocean / f"children_{part}") for part in ("enrol", "test"))
    some = sorted(test.by_speaker())[::6]
    test = test.subset(lambda utterance: utterance.speaker in some)
    found = fa.evaluate(model, enrol, test, lm=ocean / "bigram.arpa", methods="auto,gpaa", utterances=1, draws=5)
    assert found.row("auto").cut > 20 and found.row("gpaa").cut > 12, found.table()


def test_the_demo_on_part_of_an4(corpora, tmp_path, capsys):
    source = corpora / "an4"
    (tmp_path / "etc").mkdir()
    (tmp_path / "wav").symlink_to(source / "wav")
    for file in (source / "etc").iterdir():
        lines = file.read_bytes().splitlines(True)
        (tmp_path / "etc" / file.name).write_bytes(b"".join(lines[::4] if "_train." in file.name else lines))
    with pytest.raises(SystemExit) as stop:
        main(["demo", "--corpus", str(tmp_path)])
    before, after = map(float, re.findall(r"([\d.]+)%", capsys.readouterr().out))
    assert stop.value.code == 0 and after < 0.8 * before


@pytest.mark.parametrize("name", [name for name in METHODS if name not in ("none", "select", "bank", "vts")])
def test_every_method_works_on_en_us(en_us, children, name):
    said = children[0][0][:3]
    later = [((u.load(16000) / 32768, 16000), u.text.lower()) for u in children[0][1][:3]]
    profile = fa.adapt(en_us, [u.audio for u in said], [u.text for u in said], method=name)
    warps = name not in ("mllr", "fmllr", "basis-fmllr", "map")
    assert not warps or 1.05 < profile.warp < 1.35
    blank = fa.adapt(en_us, said[0].audio, method="none")
    measure = synthetic.fit if name == "fmllr" else synthetic.margin  # on so little, fmllr gains only likelihood
    least = 0.1 if name in ("mllr", "basis-fmllr", "map", "la-vtln") else 0.3
    assert measure(en_us, later, profile) > measure(en_us, later, blank) + least


def test_auto_tells_wrong_transcripts_from_right_ones(en_us, children, recwarn):
    said = [u for enrol, _ in children for u in enrol[:4]]
    right, wrong = (
        sum(
            bool(fa.adapt(en_us, u.audio, other.text).report.notes)
            for u, other in zip(said, said[n:] + said[:n], strict=True)
        )
        for n in (0, 5)
    )
    assert right <= 2 and wrong >= 14


def test_pocketsphinx_makes_fewer_errors_with_our_export(en_us, ocean, children, tmp_path, recwarn):
    def errors(utterances, **options):
        decoder = peer().Decoder(
            dict=str(ocean / "sphinx.dict"), lm=str(ocean / "bigram.arpa"), loglevel="FATAL", **options
        )
        for utterance in utterances:
            decoder.start_utt()
            decoder.process_raw(soundfile.read(utterance.audio, dtype="int16")[0].tobytes(), full_utt=True)
            decoder.end_utt()
            yield count_errors(utterance.text.split(), decoder.hyp().hypstr.split()).total

    model = fa.load_model("en-us", lexicon=ocean / "sphinx.dict")
    before = 0
    after = 0
    for enrol, test in children:
        fa.export(
            model,
            fa.adapt(model, [u.audio for u in enrol], [u.text for u in enrol]),
            tmp_path / "hmm",
            format="sphinx-model",
        )
        before = before + sum(errors(test[:3]))
        after = after + sum(errors(test[:3], hmm=str(tmp_path / "hmm")))
    assert after < before
