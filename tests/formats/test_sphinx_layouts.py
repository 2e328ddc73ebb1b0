"""Sphinx models with LDA, SoundSwallower's layout and DMP files, against PocketSphinx and SphinxTrain."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from conftest import need
from oracles.search import sentence_score
from peer_files import peer_file
from sphinx_peer import CLOSE, disagreement, peer, peer_decode

import fastadapt as fa
from fastadapt.corpus.layouts import read_corpus
from fastadapt.formats.arpa import read_language_model
from fastadapt.formats.sphinx import parameters
from fastadapt.formats.sphinx.folder import read_acoustics
from fastadapt.formats.sphinx.settings import read_front_end
from fastadapt.frontend.features import cepstra, features, finish
from fastadapt.text.transcript import normalize

PROGRAMS = Path("/usr/lib/sphinxtrain")
FRENCH = "avance de dix mètres"

pytestmark = pytest.mark.filterwarnings("ignore::fastadapt.FastAdaptWarning")


@pytest.fixture(scope="module")
def trained(corpora, sphinx_data, tmp_path_factory):
    """A model that SphinxTrain trains from a flat start on AN4's men, behind the German model's transform."""
    need((PROGRAMS / "bw").exists() and shutil.which("sphinx_fe"), "Debian's sphinxtrain")
    work = tmp_path_factory.mktemp("lda")
    folder = shutil.copytree(sphinx_data / "an4_ci_cont", work / "model")
    for name in ("feat.params", "feature_transform"):
        shutil.copyfile(peer_file(f"sphinx/lda/de/{name}"), folder / name)
    shutil.copyfile(corpora / "an4/etc/an4.dic", folder / "an4.dic")
    said = [u for u in read_corpus(corpora / "an4/etc/an4_train.fileids").utterances if u.speaker[0] == "m"][::6]
    for n, utterance in enumerate(said):
        soundfile.write(work / f"{n}.wav", utterance.load(16000) / 32768, 16000)
    (work / "ids").write_text("".join(f"{n}\n" for n in range(len(said))))
    (work / "text").write_text("".join(f"{u.text} ({n})\n" for n, u in enumerate(said)))
    frames = features(read_front_end(folder)[0], said[0].load(16000))
    for name, values in (("means", frames.mean(axis=0)), ("variances", frames.var(axis=0))):
        (folder / name).write_bytes(parameters.gaussian_bytes(np.tile(values, (102, 1, 1)), (len(values),)))
    files = "-meanfn model/means -varfn model/variances -mixwfn model/mixture_weights -tmatfn model/transition_matrices"
    again = (
        f" && {PROGRAMS}/bw -moddeffn model/mdef -ts2cbfn .cont. {files} -fdictfn model/noisedict -dictfn model/an4.dic"
        " -feat 1s_c_d_dd -agc none -cmn current -lda model/feature_transform -ctlfn ids -lsnfn text -cepdir ."
        f" -accumdir . -timing no && {PROGRAMS}/norm -accumdir . {files}"
    )
    first = "sphinx_fe -argfile model/feat.params -remove_silence no -c ids -di . -do . -ei wav -eo mfc -mswav yes"
    subprocess.run(first + 6 * again, shell=True, cwd=work, check=True, capture_output=True)
    return folder, said


def peer_words(folder, audio, **options):
    decoder = peer().Decoder(hmm=str(folder), loglevel="FATAL", **{k: str(v) for k, v in options.items()})
    decoder.start_utt()
    decoder.process_raw(audio.astype(np.int16).tobytes(), full_utt=True)
    decoder.end_utt()
    return decoder.hyp().hypstr.lower()


@pytest.mark.parametrize(("language", "dims"), [("en-us", 36), ("fr", 32), ("de", 29)])
def test_official_transforms(language, dims):
    folder = peer_file(f"sphinx/lda/{language}")
    front, facts = read_front_end(folder)
    assert (front.raw_dims, front.dims, facts["noise_removal"]) == (39, dims, "on, as in sphinxbase")
    written = parameters.transform_bytes(front.projection.matrix)[:-4]  # theirs have no checksum
    assert written.partition(b"endhdr\n")[2] == (folder / "feature_transform").read_bytes().partition(b"endhdr\n")[2]


def test_cepstra_are_those_of_sphinxbase(trained):
    folder, said = trained
    theirs = np.fromfile(folder.parent / "0.mfc", "<f4", offset=4).reshape(-1, 13)
    np.testing.assert_allclose(cepstra(read_acoustics(folder).front_end, said[0].load(16000)), theirs, atol=0.05)


def test_pocketsphinx_scores_and_decodes_an_adapted_lda_model(trained, corpora, sphinx_data, tmp_path):
    model = fa.load_model(trained[0])
    woman = read_corpus(corpora / "an4/etc/an4_test.fileids").by_speaker()["fcaw"]
    audio = [u.load(16000) for u in woman]
    texts = [" ".join(normalize(u.text)).lower() for u in woman]
    profile = fa.adapt(model, [(x / 32768, 16000) for x in audio[:3]], texts[:3])
    assert profile.warp > 1.05
    fa.export(model, profile, tmp_path / "a", format="sphinx-model")
    ours = profile.apply(model).for_plain_mean()
    static = cepstra(ours.front_end, audio[-1])
    _, _, theirs = peer_decode("continuous", sphinx_data, tmp_path / "a", static)
    assert disagreement(ours, finish(ours.front_end, static), theirs) < CLOSE
    assert disagreement(model, finish(ours.front_end, static), theirs) > 3 * CLOSE
    assert fa.load_model(tmp_path / "a").front_end.hop == ours.front_end.hop
    (tmp_path / "g").write_text(f"#JSGF V1.0; grammar g; public <a> = {' | '.join(texts).upper()};")
    for samples, text in zip(audio[-3:], texts[-3:], strict=True):
        assert peer_words(tmp_path / "a", samples, dict=trained[0] / "an4.dic", jsgf=tmp_path / "g") == text


def test_the_french_model_aligns_decodes_and_is_handed_back(tmp_path):
    folder = peer_file("sphinx/fr-fr")
    audio = peer_file("sphinx/goforward_fr.wav")
    grammar = peer_file("sphinx/grammars/goforward_fr.gram")
    model = fa.load_model(folder)
    assert fa.Recognizer(model, grammar=grammar).decode(audio).text == FRENCH
    words = fa.align(model, audio, FRENCH).words
    fa.export(model, fa.adapt(model, audio, FRENCH, tempo=False), tmp_path / "a", format="sphinx-model")
    lines = (folder / "dict.txt").read_text("utf-8").splitlines()
    (tmp_path / "dict").write_text("".join(f"{x}\n" for x in lines if x.split()[0] in FRENCH.split()), "utf-8")
    samples, rate = soundfile.read(audio, dtype="int16")
    decoder = peer().Decoder(hmm=str(tmp_path / "a"), dict=str(tmp_path / "dict"), lm=None, samprate=rate)
    decoder.set_align_text(FRENCH)
    decoder.start_utt()
    decoder.process_raw(samples.tobytes(), full_utt=True)
    decoder.end_utt()
    theirs = [segment.start_frame / 100 for segment in decoder.seg() if segment.word in FRENCH.split()]
    np.testing.assert_allclose([word.start for word in words], theirs, atol=0.05)


def test_a_dmp_file_scores_as_sphinxs_own_conversion(tmp_path):
    need(shutil.which("sphinx_lm_convert"), "Debian's sphinxbase-utils")
    path = peer_file("sphinx/grammars/weather.dmp")
    subprocess.run(["sphinx_lm_convert", "-i", path, "-o", tmp_path / "a.lm", "-ofmt", "arpa"], check=True)
    ours = read_language_model(path)
    theirs = read_language_model(tmp_path / "a.lm")
    assert np.array_equal(ours.words, theirs.words) and np.array_equal(ours.word, theirs.word)
    np.testing.assert_allclose(ours.log_prob, theirs.log_prob, atol=2e-3)
    np.testing.assert_allclose(ours.backoff, theirs.backoff, atol=2e-3)
    assert sentence_score(ours, []) == pytest.approx(sentence_score(theirs, []), abs=0.01)


@pytest.fixture
def an4(sphinx_data, tmp_path):
    return shutil.copytree(sphinx_data / "an4_ci_cont", tmp_path / "an4")


def test_decoder_options_are_passed_over_with_a_note(an4):
    plain = fa.load_model(an4).front_end
    (an4 / "feat.params").write_text((an4 / "feat.params").read_text() + "\n-beam 1e-60\n-lw 10\n")
    with pytest.warns(fa.FastAdaptWarning, match="-beam, -lw"):
        assert fa.load_model(an4).front_end == plain


@pytest.mark.parametrize(
    ("settings", "fact"),
    [
        ("", "off, as in PocketSphinx 5"),
        ("-transform dct -lifter 22", "on, as in sphinxbase"),
        ("-transform dct -lifter 22 -remove_noise no", "off, as feat.params says"),
    ],
)
def test_the_choice_of_noise_removal_is_stated(an4, settings, fact):
    (an4 / "feat.params").write_text(settings)
    model = fa.load_model(an4)
    assert model.describe()["noise_removal"] == fact and model.front_end.remove_noise == fact.startswith("on")


def test_damage_is_named_with_both_shapes(an4):
    (an4 / "feature_transform").write_bytes(parameters.transform_bytes(np.eye(29, 39)))
    with pytest.raises(fa.InputError, match=r"means: its shape \(102, 1, 39\).*\(102, 1, 29\) of feature_transform"):
        fa.load_model(an4)
    (an4 / "feature_transform").unlink()
    (an4 / "mixture_weights").unlink()
    with pytest.raises(fa.InputError, match=r"mixture_weights.*sendump"):
        fa.load_model(an4)
