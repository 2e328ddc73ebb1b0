"""Training of every kind, on threads and on a cluster, from clean and from untidy corpora."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import synthetic
from synthetic import RATE, adapt, wer

import fastadapt as fa
from fastadapt.adaptation.bank import clusters
from fastadapt.adaptation.methods import METHODS
from fastadapt.audio.synthesis import FORMANTS, LEXICON
from fastadapt.corpus.corpus import Corpus, CorpusEntry
from fastadapt.model.topology import NAMES, Topology, classify
from fastadapt.text.lexicon import Lexicon
from fastadapt.training.recipe import floored_variances
from fastadapt.training.sat import mean_steps


@pytest.fixture(scope="module")
def small(task):
    return task.training.subset(lambda utterance: utterance.speaker < "man4")


@pytest.fixture(scope="module")
def man():
    return synthetic.said(1.0, 120, 8)


def assert_same(one, other):
    for name in ("means", "variances", "weights"):
        np.testing.assert_allclose(getattr(one.mixtures, name), getattr(other.mixtures, name), rtol=1e-4, atol=1e-5)
    if one.canonical:
        np.testing.assert_allclose(one.canonical.means, other.canonical.means, rtol=1e-4, atol=1e-4)


def test_a_model_has_what_adaptation_needs(model, man, model_file):
    assert wer(fa.load_model(model_file), man) < 5
    vowels = [model.topology.phones.index(phone) for phone in FORMANTS]
    assert {NAMES[kind] for kind in model.phone_classes[vowels]} == {"vowel"}
    for reference in model.references.values():
        assert reference.overall[1] == pytest.approx(np.median([f[2] for f in FORMANTS.values()]), rel=0.07)


@pytest.mark.parametrize(
    ("options", "facts"),
    [
        ({"algorithm": "viterbi", "states": {"vowel": 4, "voiced": 2, "SIL": 1}}, {"senones": 59}),
        ({"rate": 8000}, {"rate": 8000}),
        ({"front_end": fa.FrontEnd.kaldi()}, {"dimensions": 39}),
    ],
)
def test_other_monophones(task, small, man, child, options, facts):
    model = fa.train(small, task.lexicon, gaussians=2, **options)
    assert facts.items() <= model.describe().items() and wer(model, man) < 15
    assert wer(model, child[4:], adapt(model, child[:4])) < max(0.6 * wer(model, child[4:]), 10)


@pytest.mark.parametrize(
    ("context", "tying", "gaussians"), [("triphone", "state", 2), ("triphone", "ptm", 8), ("mono", "ptm", 8)]
)
def test_every_method_works_on_every_layout(task, man, child, context, tying, gaussians):
    model = fa.train(
        task.training, task.lexicon, context=context, tying=tying, gaussians=gaussians, senones=80, sat=True, bank=True
    )
    facts = model.describe()
    assert (facts["context"], facts["tying"], facts["senones"] > 54) == (context, tying, context == "triphone")
    assert wer(model, man) < 5
    assert wer(model, child[4:], adapt(model, child[:4])) < max(0.5 * wer(model, child[4:]), 10)
    unheard = synthetic.said(1.25, 250, 12, 1)
    unadapted = wer(model, unheard)
    for name in METHODS.keys() - {"auto", "none", "vts"}:
        if name in ("select", "bank"):  # these know only voices like the training men's
            profile = adapt(model, synthetic.said(1.05, 130, 2), method=name)
            chosen = profile.selected_speaker or model.bank.names[profile.pool[:8].argmax()]
            assert chosen in ("man5", "man6", "man7") and wer(model, man[5:], profile) < 15, name
        else:
            most = 0.9 if name in ("mllr", "fmllr", "basis-fmllr", "map", "la-vtln") else 0.5
            assert wer(model, unheard, adapt(model, child[:4], method=name)) < max(most * unadapted, 10), name


def test_each_pass_raises_the_likelihood(task, small, monkeypatch):
    from fastadapt.training import recipe

    history = []
    plain = recipe.reestimated

    def watched(*arguments, **options):
        model = plain(*arguments, **options)
        history.append(model.info["log_likelihood"])
        return model

    monkeypatch.setattr(recipe, "reestimated", watched)
    fa.train(small, task.lexicon, gaussians=1)
    assert len(history) > 5 and (np.diff(history) > -1e-3).all() and history[-1] > history[0] + 1


@pytest.mark.parametrize(
    "options",
    [
        {"sat": "exact"},
        {"sat": "exact", "sat_classes": 4},
        {"sat": "inverse"},
        {"sat": "constrained"},
        {"sat": "warp"},
        {"sat": "exact", "published": True},
    ],
)
def test_sat_removes_the_speakers_differences(task, child, options):
    model = fa.train(synthetic.crowd(), task.lexicon, gaussians=1, **options)
    assert np.log(model.canonical.variances / model.mixtures.variances)[:, :, :13].mean() < -0.15
    profile = adapt(model, child[:2], method="select")
    assert synthetic.CROWD[profile.selected_speaker] == pytest.approx(1.25, abs=0.06)
    plain = replace(model, canonical=None, speakers=None)
    method = "fmllr" if options["sat"] == "constrained" else "maplr"
    with_sat, without = (synthetic.fit(one, child[4:8], adapt(one, child[:4], method=method)) for one in (model, plain))
    assert with_sat > without + 0.15


def test_published_sat_has_full_matrices_and_names_the_thin_speakers(task):
    crowd = synthetic.crowd()
    thin = crowd.subset(lambda u: u.speaker != "voice0" or u.id.endswith("00"))
    with pytest.warns(fa.FastAdaptWarning, match="voice0.* too little for a transform"):
        model = fa.train(thin, task.lexicon, gaussians=1, sat=True, published=True)
    mixing = np.abs(model.speakers.transforms[:, :13, 13:39]).max(axis=(1, 2))
    assert model.info["thin_speakers"][0] == "voice0" and mixing[0] == 0 and mixing.max() > 0.1
    np.testing.assert_array_equal(model.speakers.transforms[0], np.eye(39, 40))


def test_floored_variances_are_counted(model):
    variances = model.mixtures.variances
    floor = np.where(np.arange(39) < 13, variances.max(axis=(0, 1)), 0)
    floored, total = floored_variances(model, floor)
    assert total == 3 * floored == 39 * np.count_nonzero(model.mixtures.usage)
    assert 0 <= model.info["floored_variances"] < floored


def test_sat_can_keep_the_variances(task, small):
    model = fa.train(small, task.lexicon, gaussians=1, sat=True, fixed_variances=True)
    assert np.array_equal(model.canonical.variances, model.mixtures.variances)
    assert not np.allclose(model.canonical.means, model.mixtures.means, atol=0.01)


def test_the_exact_mean_update_recovers_a_planted_mean():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(5, 1, 4, 3))
    counts = rng.uniform(1e4, 1e5, 5)
    precisions = rng.uniform(1, 3, (1, 4))
    truth = rng.normal(size=4)
    matrices = np.zeros((5, 4, 4))
    matrices[:, :2, :2] = rows[:, 0, :2, :2]
    matrices[:, 2:, 2:] = rows[:, 0, 2:, :2]
    numerator = np.einsum("r,rde,d,rdf,f->e", counts, matrices, precisions[0], matrices, truth)
    found = mean_steps(
        [([7], [count]) for count in counts], rows, (2, 2), np.array([7]), np.zeros(1), precisions, numerator[None]
    )
    np.testing.assert_allclose(found[0], truth, atol=1e-4)


def test_the_bank_adds_up_and_reads_only_the_chosen(taught, tmp_path):
    bank = taught.bank
    count = len(taught.bank.names)
    speakers, groups = (
        bank.pooled(taught.mixtures, 1.0 * keep)
        for keep in (np.arange(len(bank.checksums)) < count, np.arange(len(bank.checksums)) >= count)
    )
    assert speakers.frames == pytest.approx(groups.frames, rel=1e-3) == pytest.approx(taught.occupancy.sum(), rel=1e-3)
    assert bank.groups[0] == "cluster 1" and np.count_nonzero(np.diff(bank.group)) == len(bank.groups) - 1
    taught.save(path := tmp_path / "a")
    path.write_bytes(path.read_bytes().replace(bank.moments[0].tobytes(), bytes(bank.moments[0].nbytes), 1))
    damaged = fa.load_model(path)
    assert damaged.bank.pooled(taught.mixtures, np.eye(len(bank.checksums))[1]).frames > 0
    with pytest.raises(fa.InputError, match="bank is damaged"):
        damaged.bank.pooled(taught.mixtures, np.eye(len(bank.checksums))[0])


def test_labels_make_the_banks_groups(task, small):
    labelled = replace(small, genders={"man0": "m", "man1": "m", "man2": "f"}, ages={"man0": 8, "man1": 30, "man2": 70})
    assert fa.train(labelled, task.lexicon, gaussians=1, bank=True).bank.groups == (
        "adult m",
        "child m",
        "senior f",
        "unlabelled",
    )


@pytest.mark.parametrize("kind", ["minimax", "k-means"])
def test_clusters_find_planted_groups(kind):
    truth = np.random.default_rng(0).permutation(12) // 3
    places = truth + 0.02 * np.arange(12) % 0.1
    found = clusters(np.abs(places[:, None] - places), kind, 3)
    assert np.array_equal(found[:, None] == found, truth[:, None] == truth)


@pytest.mark.parametrize("phones", [("SIL", "aa1", "m", "s"), ("SIL", "ˈɑː", "ŋ", "ʃ"), ("SIL", "1", "2", "3")])
def test_phone_classes_are_built_in_derived_or_given(phones):
    topology = Topology.monophones(phones, [3] * 4, 0)
    loudness = np.array([-9, 5, 1, 0])
    voicing = np.array([0, 0.9, 0.8, 0.1])
    measured = (loudness, voicing) if phones[1] == "1" else (-loudness, 1 - voicing)
    assert classify(topology, *measured).tolist() == [0, 1, 2, 3]
    assert classify(topology, *measured, {phones[3]: "vowel"}).tolist() == [0, 1, 2, 1]


def test_an_interrupted_run_resumes(task, small):
    options = {"gaussians": 2, "sat": True}
    seen = []

    def interrupt(label, done, total):
        if done == total - 4:
            raise KeyboardInterrupt

    whole = fa.train(small, task.lexicon, jobs=1, **options)
    with pytest.raises(KeyboardInterrupt):
        fa.train(small, task.lexicon, progress=interrupt, **options)
    assert_same(fa.train(small, task.lexicon, jobs=3, progress=lambda label, *_: seen.append(label), **options), whole)
    assert seen == ["features", *["speaker adaptive training"] * 2, "basis of transforms", "typical voice", "done"]


def test_a_cluster_gives_the_same_model_though_a_worker_dies(task, small):
    from distributed import Client, LocalCluster

    options = {"gaussians": 1, "sat": "inverse", "bank": True}
    killed = []
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": None,
    }
    with (
        LocalCluster(**settings, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))

        def kill(label, done, total):
            if done == 3:
                import threading

                killed.append(threading.Timer(0.05, os.kill, (victim, signal.SIGKILL)))
                killed[0].start()

        shared = fa.train(small, task.lexicon, scheduler=cluster.scheduler_address, progress=kill, **options)
        assert killed and victim not in client.run(os.getpid).values()
    alone = fa.train(small, task.lexicon, **options)
    assert_same(shared, alone)
    np.testing.assert_allclose(shared.bank.moments, alone.bank.moments, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("sat", ["exact", "inverse", "constrained", "warp"])
def test_an_untidy_corpus_trains_a_sound_model(task, small, man, sat, tmp_path):
    (tmp_path / "broken.wav").write_bytes(b"RIFF" + bytes(30))
    audio, text = man[0]
    tone = 0.3 * np.sin(np.arange(2 * RATE) / 9)
    extra = (
        CorpusEntry("broken", "man0", tmp_path / "broken.wav", "sit"),
        CorpusEntry("short", "man0", (audio[0][3000:6000], RATE), "sit " * 9),
        CorpusEntry("unknown", "man1", audio, text + " zorp"),
        CorpusEntry("bare", "man1", audio, None),
        CorpusEntry("only", "once", audio, text),
        CorpusEntry("zeros", "silent", (np.zeros(RATE), RATE), "sit"),
        CorpusEntry("tone", "steady", (tone, RATE), "sit"),
        CorpusEntry("beeps", "beeper", (tone * (np.arange(2 * RATE) % 8000 < 4000), RATE), "sit sit"),
    )
    lexicon = Lexicon.from_entries((word, phones, 1.0) for word, phones in {**LEXICON, "zoo": ("Z", "UW")}.items())
    with pytest.warns(fa.FastAdaptWarning) as caught:
        model = fa.train(
            Corpus("untidy", small.utterances + extra), lexicon, gaussians=2, sat=sat, bank=True, context="triphone"
        )
    assert not [str(warning) for warning in caught if warning.category is not fa.FastAdaptWarning]
    said = " ".join(str(warning.message) for warning in caught)
    assert not [
        name for name in ("broken", "short", "zorp", "bare", "zeros", "tone", "phones Z never") if name not in said
    ]
    assert wer(model, man[1:]) < 10 and wer(model, man[1:], adapt(model, man[:1], method="select")) < 10


def test_a_replaced_recording_is_analysed_again(task, small, child, tmp_path):
    folder = synthetic.write_folder(tmp_path / "corpus", {"a": [(u.audio, u.text) for u in small.utterances[:12]]})
    before = fa.train(folder, task.lexicon, gaussians=1)
    target = folder / "a" / "a-00.wav"
    status = target.stat()
    soundfile.write(target, small.utterances[0].audio[0][::-1], RATE)
    os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert fa.train(folder, task.lexicon, gaussians=1).fingerprint != before.fingerprint
