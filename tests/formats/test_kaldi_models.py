"""Kaldi's models against what Kaldi computes with them."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from peer_files import SAID, kaldi_copy, kaldi_model, peer_file, recordings, table

import fastadapt as fa
from fastadapt.adaptation.methods import METHODS
from fastadapt.audio.reading import load_audio
from fastadapt.formats.kaldi import options
from fastadapt.formats.kaldi.objects import matrix_bytes, mdl_bytes, parse_mdl
from fastadapt.frontend.cmn import Normalizer, SpeakerMean
from fastadapt.frontend.features import cepstra, in_context
from fastadapt.frontend.filters import delta_filters
from fastadapt.search.forced import Aligner
from fastadapt.search.graph import build_graph

NAMES = ["mono", "tri1", "tri2b", "tri3b"]
DIGITS = ["one two three four five six seven eight nine", *SAID.values()]


def outputs(name, stem):
    """Of the model that hears an unknown speaker."""
    return table(peer_file(f"kaldi/{name}/" + stem.replace(".", "_si." if name == "tri3b" else ".")))


def test_mfccs():
    front = kaldi_model("mono").front_end
    for audio, theirs in zip(recordings(), table(peer_file("kaldi/utts/mfcc.ark")).values(), strict=True):
        np.testing.assert_allclose(cepstra(front, load_audio(audio, 16000)), theirs, atol=0.01)


@pytest.mark.parametrize("name", NAMES)
def test_features_and_likelihoods(name):
    model = kaldi_model(name)
    reader = pytest.importorskip("kaldi_native_io").SequentialDoubleMatrixReader
    (sums,) = (matrix.copy() for _, matrix in reader(f"ark:{peer_file('kaldi/utts/cmvn.ark')}"))
    mean = sums[0, :-1] / sums[0, -1]
    reach = delta_filters(model.front_end)[0].shape[1] // 2
    features = outputs(name, "feats.ark")
    scores = outputs(name, "loglikes.txt")
    for id, static in table(peer_file("kaldi/utts/mfcc.ark")).items():
        ours = in_context(model.front_end, (static - mean).astype(np.float32), reach, reach)
        np.testing.assert_allclose(ours, features[id], atol=1e-3)
        np.testing.assert_allclose(model.mixtures.score(features[id][:20]), scores[id], rtol=1e-4, atol=0.01)


@pytest.mark.parametrize("name", NAMES)
def test_phone_boundaries(name):
    model = kaldi_model(name)
    topology = model.topology
    rows = [line.split() for line in peer_file(f"kaldi/{name}/phones.ctm").read_text().splitlines()]
    gaps = []
    for id, features in table(peer_file(f"kaldi/{name}/feats.ark")).items():
        graph = build_graph(topology, model.lexicon, SAID[id].split())
        path = Aligner(topology, model.canonical or model.mixtures).align(graph, features)
        starts = np.flatnonzero(np.diff(path.nodes, prepend=-1))
        phones = [topology.phones[p] for p in topology.unit_phone[graph.nodes[path.nodes[starts], 0]]]
        ours = [(phone, start) for phone, start in zip(phones, starts, strict=True) if phone != "SIL"]
        theirs = [(row[4][:-2], round(100 * float(row[2]))) for row in rows if row[0] == id and row[4] != "SIL"]
        assert [phone for phone, _ in ours] == [phone for phone, _ in theirs]
        gaps += [abs(a - b) for (_, a), (_, b) in zip(ours, theirs, strict=True)]
    assert max(gaps) <= 5 and gaps.count(0) >= 0.75 * len(gaps)  # our transitions do not depend on context


@pytest.mark.parametrize("name", ["mono/final.mdl", "tri3b/final.mdl", "tri3b/final.alimdl"])
def test_a_model_is_written_back_byte_for_byte(name):
    data = peer_file(f"kaldi/{name}").read_bytes()
    assert mdl_bytes(parse_mdl(data)) == data


def test_text_files_give_the_same_model(tmp_path):
    folder = kaldi_copy("mono", tmp_path)
    for name in ("final.mdl", "tree"):
        shutil.copyfile(peer_file(f"kaldi/mono/{name}.txt"), folder / name)
    text = fa.load_model(folder)
    binary = kaldi_model("mono")
    np.testing.assert_allclose(text.mixtures.means, binary.mixtures.means, rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(text.topology.transitions, binary.topology.transitions, atol=1e-4)
    assert np.array_equal(text.topology.units, binary.topology.units)


def test_our_own_file_keeps_every_value(tmp_path):
    model = kaldi_model("tri3b")
    model.save(tmp_path / "a")
    again = fa.load_model(tmp_path / "a")
    assert (again.front_end, again.fingerprint) == (model.front_end, model.fingerprint)
    assert np.array_equal(again.canonical.variances, model.canonical.variances)
    assert np.array_equal(again.topology.context, model.topology.context)


@pytest.mark.filterwarnings("ignore::fastadapt.FastAdaptWarning")
@pytest.mark.parametrize("method", sorted(set(METHODS) - {"none", "vts", "select", "bank"}))
def test_every_method_adapts_a_projected_sat_model(method):
    model = kaldi_model("tri3b")
    profile = fa.adapt(model, recordings(), list(SAID.values()), method=method)
    assert profile.report.gain > 0
    heard = fa.Recognizer(model, lm=DIGITS, profile=profile).decode(recordings()[1]).text
    assert heard.lower().endswith("eight nine one")


def test_auto_draws_kaldis_variances_toward_their_average():
    model = kaldi_model("tri2b")
    profiles = (fa.adapt(model, recordings()[0], SAID["000030047"], **given) for given in ({}, {"smoothing": 0}))
    smooth, plain = (np.log(profile.apply(model).mixtures.variances).std(axis=(0, 1)) for profile in profiles)
    assert (smooth < 0.7 * plain).all()


def test_a_speakers_mean_replaces_a_sentences_own_once_it_rests_on_enough_speech():
    front = kaldi_model("mono").front_end
    static = np.vstack([cepstra(front, load_audio(audio, 16000)) for audio in recordings()])
    for seconds, mean in ((4, static.mean(axis=0)[1:]), (1e7, 3)):
        normalizer = Normalizer(speaker=SpeakerMean(np.full(13, 3.0), seconds))
        found = normalizer.mean(front, static, np.ones(len(static), bool))
        np.testing.assert_allclose(found.values[1:], mean, atol=1e-3)


def test_mfcc_options_are_found_named_or_assumed(tmp_path):
    folder = kaldi_copy("mono", tmp_path)
    (tmp_path / "conf/mfcc.conf").write_text("--use-energy=false  # as usual\n--high-freq=-400\n")
    assert fa.load_model(folder).front_end.high_hz == 7600
    (tmp_path / "conf/mfcc.conf").rename(tmp_path / "elsewhere")
    assert fa.load_model(folder, mfcc_conf=tmp_path / "elsewhere").front_end.high_hz == 7600
    with pytest.warns(fa.FastAdaptWarning, match="--mfcc-conf"):
        assert fa.load_model(folder).front_end.high_hz == 8000


@pytest.mark.parametrize("rate", [8000, 16000, 22050, 44100])
def test_mfcc_options_are_written_as_they_are_read(rate):
    plain = options.from_mfcc(f"--sample-frequency={rate} --num-mel-bins=30 --dither=0.5")
    for tempo in (0.8, 1, 1.15, 1.45):
        front = plain.stretched(tempo)
        assert options.from_mfcc(options.to_mfcc(front)) == replace(front, frame_rate=rate / front.hop)


def test_one_file_of_a_model_points_to_its_folder():
    with pytest.raises(fa.InputError, match="give the folder"):
        fa.load_model(peer_file("kaldi/mono/final.mdl"))


def neural(data):
    return data[: data.index(b"<DIMENSION>")] + b"<Nnet3> \ninput-node name=input dim=40\n"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("final.mdl", neural, "neural model .nnet3"),
        ("final.raw", b"", "neural model"),
        ("final.mat", matrix_bytes(np.ones((40, 112))), "pitch"),
        ("final.mat", matrix_bytes(np.ones((40, 80))), r"\(40, 80\).*\(40, 91\)"),
        ("final.mat", None, "40 dimensions, and the features have 39"),
        ("cmvn_opts", b"--norm-vars=true", "--norm-vars=true"),
        ("mfcc.conf", b"--htk-compat=true", "--htk-compat=true"),
        ("phones.txt", b"<eps> 0\nSIL 1\n", "phone table has 1"),
        ("tree", None, "lacks tree"),
    ],
)
def test_refusals_name_the_cause(name, content, cause, tmp_path):
    file = kaldi_copy("tri2b", tmp_path) / name
    if content is None:
        file.unlink()
    else:
        file.write_bytes(content(file.read_bytes()) if callable(content) else content)
    with pytest.raises(fa.InputError, match=cause) as refusal:
        fa.load_model(file.parent)
    assert str(file.parent) in str(refusal.value)
