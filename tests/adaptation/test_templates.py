"""Templates: a user's own on synthetic voices, and those of en-us on real speech."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic
from synthetic import RATE, adapt, wer

import fastadapt as fa
from fastadapt.adaptation.templates import restarted
from fastadapt.audio.synthesis import Voice
from fastadapt.cli import main
from fastadapt.corpus.corpus import Corpus
from fastadapt.corpus.layouts import read_corpus
from fastadapt.evaluation.tasks import spoken
from fastadapt.formats.loading import TEMPLATES
from fastadapt.model.bank import Template
from fastadapt.model.model import from_template

CHECKSUMS = {"children": 683534047, "learners": 2509514989}
SCORES = [-128.271, -127.995]


def pupils(seed=0):
    voices = enumerate([Voice(1.22, 250), Voice(1.26, 270), Voice(1.3, 290)])
    return Corpus("pupils", tuple(u for n, voice in voices for u in spoken(f"pupil{n}", voice, 8, seed + n)))


@pytest.fixture(scope="module")
def school(model):
    return fa.adapt_group(model, pupils(), template="school")


@pytest.fixture(scope="module")
def man():
    return synthetic.said(1.0, 120, 6)


def test_a_template_holds_its_group_to_half_a_step(model):
    own = model.mixtures
    random = np.random.default_rng(0)
    matrix = np.eye(own.means.shape[2], dtype=np.float32) * 0.9
    weights = own.weights * random.uniform(0.3, 3, own.weights.shape)
    group = own.moved(own.means + random.normal(size=own.means.shape) * np.sqrt(own.variances), own.variances * 1.7)
    group = group.reweighted(np.arange(len(weights)), weights / weights.sum(axis=2, keepdims=True))
    kept = Template.of(own, group, 1.1, 1.0, matrix).apply(own)
    assert np.abs((kept.means - group.means) / np.sqrt(own.variances)).max() < 0.101
    assert np.abs(np.log(kept.variances / group.variances)).max() < 0.101
    assert np.abs(kept.weights - group.weights).max() < 0.13 < np.abs(own.weights - group.weights).max()


@pytest.mark.parametrize("supervised", [True, False])
def test_only_a_like_speaker_starts_from_the_template(model, school, child, man, supervised):
    assert school.fingerprint == model.fingerprint and school.describe()["templates"] == ["school"]
    profile, plain = (adapt(school, child[:1], supervised=supervised, bank=bank) for bank in (True, False))
    assert (profile.report.template, plain.report.template) == ("school", None)
    assert profile.warp == pytest.approx(plain.warp, abs=0.05) and "template school" in str(profile.report)
    assert synthetic.fit(school, child[1:], profile) > synthetic.fit(school, child[1:], plain) + 0.5
    own, before = (adapt(each, man[:1], supervised=supervised) for each in (school, model))
    assert own.report.template is None and np.array_equal(own.apply(school).means, before.apply(model).means)


@pytest.mark.parametrize("method", ["maplr", "mllr", "map", "fmllr", "vtln"])
def test_the_named_methods_do_not_change(model, school, child, method):
    with_it, without = (adapt(each, child[:4], method=method) for each in (school, model))
    assert with_it.report.template is None and np.array_equal(with_it.apply(school).means, without.apply(model).means)


def test_more_speech_changes_the_start(model, school, child, man):
    earlier = adapt(model, child[:1])
    later = adapt(school, child[1:3], profile=earlier)
    assert later.report.template == "school" and later.report.utterances == 3 and wer(school, child[3:], later) < 10
    back = adapt(school, man[1:3], profile=restarted(school, adapt(school, man[:1]), "school"))
    assert back.report.template is None and wer(school, man, back) < 10


def test_a_stored_profile_needs_the_very_template_that_it_names(model, school, child, tmp_path):
    profile = adapt(school, child[:1])
    school.save(tmp_path / "school.model")
    profile.save(tmp_path / "pupil.profile")
    stored = fa.load_profile(tmp_path / "pupil.profile")
    np.testing.assert_allclose(
        stored.apply(fa.load_model(tmp_path / "school.model")).means, profile.apply(school).means, atol=0.05
    )
    with pytest.raises(fa.InputError, match=r"pupil.profile starts from the template 'school', .* does not have"):
        fa.Recognizer(model, profile=tmp_path / "pupil.profile")
    with pytest.raises(fa.InputError, match="has in another form"):
        stored.apply(fa.adapt_group(school, pupils(seed=7), template="school"))


def test_a_damaged_template_and_a_bad_name_are_refused(school, child):
    made = school.templates["school"]
    for damaged in replace(made, changes=made.changes[:40]), replace(made, matrix=made.matrix[:3]):
        with pytest.raises(fa.InputError, match="template of the model is damaged"):
            adapt(replace(school, templates={"school": damaged}), child[:1])
    for name in "", "two\nlines", 3:
        with pytest.raises(fa.InputError, match="a template's name"):
            fa.adapt_group(school, pupils(), template=name)


def test_a_stream_takes_the_template_and_a_household_mixes_starts(school, child, man):
    stream = fa.Recognizer(school).stream(adapt=True)
    for (samples, _), _ in child[:3]:
        stream.feed(np.concatenate([samples, synthetic.noise(1.5, 1e-3)]))
    stream.flush()
    assert stream.profile.report.template == "school"
    home = fa.Recognizer(school, profiles={"pupil": adapt(school, child[:4]), "father": adapt(school, man[:4])})
    results = [home.decode(said[4][0]) for said in (child, man)]
    assert [(one.speaker, one.text) for one in results] == [("pupil", child[4][1]), ("father", man[4][1])]


def test_a_reader_is_judged_without_the_template(model, school, child):
    audio, text = child[4]
    assert fa.align(school, audio, text) == fa.align(model, audio, text)
    profile, plain = adapt(school, child[:1]), adapt(model, child[:1])
    judged, usual = (fa.align(school, audio, text, profile=each) for each in (profile, plain))
    lenient = fa.align(profile.apply(school), audio, text, adapt=False)
    assert abs(judged.log_likelihood - usual.log_likelihood) < (lenient.log_likelihood - usual.log_likelihood) / 2
    follower = fa.follow(school, text, profile, rate=RATE)
    assert follower.profile is profile
    follower.feed(audio[0])
    assert {word.status for word in follower.finish().words} == {"ok"}
    assert (follower.profile.report.template, follower.profile.report.utterances) == ("school", 2)


def test_the_command_line_adds_a_template(model_file, child, tmp_path, capsys):
    synthetic.write_folder(tmp_path / "pupils", {"one": child[:6]})
    arguments = ["adapt", str(tmp_path / "pupils"), "--model", str(model_file), "--template", "class 3"]
    for more, status in (["--group", "-o", str(tmp_path / "a.model")], 0), (["-o", str(tmp_path / "profiles")], 1):
        with pytest.raises(SystemExit) as stop:
            main([*arguments, *more])
        assert bool(stop.value.code) == status
    assert "give --group too" in capsys.readouterr().err
    assert fa.load_model(tmp_path / "a.model").describe()["templates"] == ["class 3"]


def test_the_templates_of_en_us_are_small_and_never_change(en_us):
    """A released profile names one of these, so other values would break it."""
    assert sum(path.stat().st_size for path in TEMPLATES.iterdir()) < 1_500_000
    assert {name: one.checksum for name, one in en_us.templates.items()} == CHECKSUMS
    features = np.sin(np.arange(39, dtype=np.float32))[None]
    scores = [from_template(en_us, name).mixtures.score(features).mean() for name in CHECKSUMS]
    assert scores == pytest.approx(SCORES, abs=0.01)
    assert fa.load_model(en_us.source).templates.keys() == CHECKSUMS.keys()


def test_en_us_starts_a_child_and_a_learner_from_theirs_and_a_native_from_itself(en_us, corpora, tmp_path):
    starts = {}
    for folder in "speechocean762/children_enrol", "speechocean762/adults_enrol", "librispeech":
        said = next(iter(read_corpus(corpora / folder).by_speaker().values()))[:2]
        starts[folder] = fa.adapt(en_us, [one.audio for one in said], [one.text for one in said])
    assert [one.report.template for one in starts.values()] == ["children", "learners", None]
    child = starts["speechocean762/children_enrol"]
    fa.export(en_us, child, tmp_path / "model", format="sphinx-model")
    wanted = child.apply(en_us).for_plain_mean()
    np.testing.assert_allclose(fa.load_model(tmp_path / "model").means, wanted.means, atol=1e-4)
    assert any(
        "cannot hold the template" in note for note in fa.export(en_us, child, tmp_path / "a", format="sphinx-mllr")
    )
