"""Quick runs of the standard tasks. bench/ runs them in full.

Error rates are held under a ceiling, not to a share of the unadapted rate, so that a better baseline fails nothing.
Each ceiling lies far enough below the unadapted rate that a method which learns nothing does not meet it.
"""

import re
from dataclasses import replace

import numpy as np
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


def assert_helps(evaluation, method, utterances, ceiling):
    """The word error rate, in percent, is under the ceiling and under the unadapted rate."""
    assert evaluation.row(method, utterances).wer < min(ceiling, evaluation.row("none").wer), evaluation.table()


def test_men_to_women(corpora):
    task = men_to_women(corpora / "an4")
    model = fa.train(task.training, task.lexicon)
    told = fa.evaluate(model, task.enrol, task.test, lm=task.lm, methods=["gpaa", "auto"], utterances=[1, 5])
    untold = fa.evaluate(model, task.enrol, task.test, lm=task.lm, utterances=[1], unsupervised=True)
    assert_helps(told, "gpaa", 1, ceiling=23.5)
    assert_helps(told, "auto", 1, ceiling=20)
    assert_helps(told, "auto", 5, ceiling=17.5)
    assert_helps(untold, "auto", 1, ceiling=22.5)


def test_men_to_children(ocean):
    """The headline, with a small model and a sixth of the children."""
    men = read_corpus(ocean / "train_men")
    model = fa.train(replace(men, utterances=men.utterances[::4]), ocean / "lexicon.txt", gaussians=4)
    enrol, test = (read_corpus(ocean / f"children_{part}") for part in ("enrol", "test"))
    some = sorted(test.by_speaker())[::6]
    test = test.subset(lambda utterance: utterance.speaker in some)
    found = fa.evaluate(model, enrol, test, lm=ocean / "bigram.arpa", methods="auto,gpaa", utterances=1, draws=5)
    assert_helps(found, "auto", 1, ceiling=54)
    assert_helps(found, "gpaa", 1, ceiling=59)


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
    assert stop.value.code == 0 and after < min(35, before)


@pytest.mark.parametrize("name", [name for name in METHODS if name not in ("none", "select", "bank", "vts")])
def test_every_method_works_on_en_us(en_us, children, name):
    """On average over three children, as any one of them may suit a method or not."""
    measure = synthetic.fit if name == "fmllr" else synthetic.margin  # on so little, fmllr gains only likelihood
    warps = []
    gains = []
    for enrol, test in children[:3]:
        profile = fa.adapt(en_us, [u.audio for u in enrol[:3]], [u.text for u in enrol[:3]], method=name)
        blank = fa.adapt(en_us, enrol[0].audio, method="none")
        later = [((u.load(16000) / 32768, 16000), u.text.lower()) for u in test[:2]]
        warps.append(profile.warp)
        gains.append(measure(en_us, later, profile) - measure(en_us, later, blank))
    assert name in ("mllr", "fmllr", "basis-fmllr", "map") or 1.05 < np.mean(warps) < 1.35
    assert np.mean(gains) > (0 if name in ("mllr", "basis-fmllr", "map", "la-vtln") else 0.2)  # nats a frame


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
