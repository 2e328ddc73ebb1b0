import errno
import shutil
from dataclasses import replace

import numpy as np
import pytest
from sphinx_peer import CLOSE, KINDS, acoustics, clip, disagreement, folder_of, peer, peer_decode, task

from fastadapt import export
from fastadapt.adaptation.profile import Profile, Report
from fastadapt.formats import approximation
from fastadapt.formats.kaldi.export import spk2warp_lines
from fastadapt.formats.sphinx.folder import read_acoustics
from fastadapt.frontend.features import cepstra, finish
from fastadapt.frontend.filters import filter_bank
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import Model
from fastadapt.model.statistics import MapPriors, Statistics, reestimate_transitions
from fastadapt.model.topology import Topology
from fastadapt.model.transforms import Transforms
from fastadapt.search.forced import Aligner
from fastadapt.search.graph import build_graph
from fastadapt.support.errors import InputError
from fastadapt.text.dictionary import read_lexicon
from fastadapt.text.lexicon import Lexicon

SPHINX = ["sphinx-mllr", "sphinx-model"]


def profile_of(model, **parts):
    return Profile(model.fingerprint, Report("test"), **parts)


def random_transforms(model, count=1, size=0.05):
    """Transforms within streams, scaled to each dimension's spread."""
    rng = np.random.default_rng(0)
    mixtures = model.mixtures
    spread = np.sqrt(mixtures.variances.mean(axis=(0, 1)))
    dims = len(spread)
    stream = np.repeat(np.arange(len(mixtures.streams)), mixtures.streams)
    change = rng.normal(0, size, (count, dims, dims)) * (stream[:, None] == stream) * spread[:, None] / spread
    return Transforms(
        rng.integers(count, size=mixtures.means.shape[:2]),
        np.eye(dims) + change,
        rng.normal(0, 4 * size, (count, dims)) * spread,
        rng.uniform(0.8, 1.3, (count, dims)),
    )


def hear_export(kind, data, format, path, static=None):
    if format == "sphinx-model":
        return peer_decode(kind, data, path, static)
    return peer_decode(kind, data, folder_of(kind, data), static, mllr=path)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def an4(sphinx_data, tmp_path):
    return read_acoustics(shutil.copytree(sphinx_data / "an4_ci_cont", tmp_path / "models" / "an4"))


@pytest.fixture
def native():
    rng = np.random.default_rng(0)
    phones = ("SIL", *"ABCDEFGHI")
    means = rng.normal(0, 2, (30, 8, 39))
    variances = rng.uniform(0.5, 2, (30, 8, 39))
    return Model(
        replace(FrontEnd.kaldi(), initial_mean=(1.0,) * 13),
        Topology.monophones(phones, [3] * 10, 0),
        Mixtures(means, variances, rng.dirichlet(np.ones(8), (30, 1)), np.arange(30), (39,)),
        Lexicon.from_entries([("a", ["A"], 1.0)]).for_phones(phones, name=""),
    )


@pytest.mark.parametrize("kind", KINDS)
def test_an_empty_profile_changes_nothing(kind, sphinx_data, tmp_path):
    model = acoustics(folder_of(kind, sphinx_data))
    before = peer_decode(kind, sphinx_data, model.source)
    for format in SPHINX:
        assert export(model, profile_of(model), tmp_path / format, format=format) == []
        after = hear_export(kind, sphinx_data, format, tmp_path / format)
        assert before[0] and after[:2] == before[:2] and np.array_equal(after[2], before[2])


@pytest.mark.parametrize("kind", KINDS)
def test_one_transform_is_exact_in_both_formats(kind, sphinx_data, tmp_path):
    model = acoustics(folder_of(kind, sphinx_data))
    profile = profile_of(model, transforms=random_transforms(model))
    features = finish(model.front_end, clip(kind, sphinx_data)[0])
    for format in SPHINX:
        assert export(model, profile, tmp_path / format, format=format) == []
        theirs = hear_export(kind, sphinx_data, format, tmp_path / format)[2]
        assert disagreement(profile.apply(model), features, theirs) < CLOSE < disagreement(model, features, theirs)


@pytest.mark.filterwarnings("ignore:.*lacks the phones")
@pytest.mark.parametrize("kind", KINDS)
def test_a_folder_keeps_classes_map_and_weights(kind, sphinx_data, tmp_path):
    model = acoustics(folder_of(kind, sphinx_data))
    static, words = clip(kind, sphinx_data)
    lexicon = read_lexicon(task(kind, sphinx_data)[0]).for_phones(model.topology.phones, name="")
    features = finish(model.front_end, static)
    graph = build_graph(model.topology, lexicon, words.split())
    posteriors = Aligner(model.topology, model.mixtures).align(graph, features).posteriors
    profile = profile_of(
        model,
        transforms=random_transforms(model, 3, 0.02),
        statistics=Statistics.accumulate(model.mixtures, features, posteriors),
        map_priors=MapPriors(10, 20, 1),
    )
    adapted = profile.apply(model)
    assert export(model, profile, tmp_path / "out", format="sphinx-model") == []
    heard, _, theirs = peer_decode(kind, sphinx_data, tmp_path / "out")
    assert heard == words and disagreement(adapted, features, theirs) < CLOSE
    back = read_acoustics(tmp_path / "out").mixtures
    assert np.array_equal(back.means, adapted.mixtures.means)
    assert np.array_equal(back.variances, adapted.mixtures.variances)
    np.testing.assert_allclose(back.weights, adapted.mixtures.weights, rtol=0.11, atol=1e-6)
    if kind != "continuous":  # that one has a single Gaussian in a state
        stale = replace(adapted, mixtures=replace(adapted.mixtures, weights=model.mixtures.weights))
        assert disagreement(adapted, features, theirs) < disagreement(stale, features, theirs)
        single, weights = export(model, profile, tmp_path / "mllr", format="sphinx-mllr")
        assert "best single" in single and "mixture weights" in weights


def test_a_folder_keeps_transitions(sphinx_data, tmp_path):
    model = acoustics(folder_of("semi", sphinx_data))
    counts = np.random.default_rng(0).uniform(10, 100, model.topology.transitions.shape)
    topology = reestimate_transitions(model.topology, counts)
    export(replace(model, topology=topology), None, tmp_path / "out", format="sphinx-model")
    np.testing.assert_allclose(read_acoustics(tmp_path / "out").topology.transitions, topology.transitions, 1e-5)
    assert peer_decode("semi", sphinx_data, tmp_path / "out")[0] == clip("semi", sphinx_data)[1]


def test_no_nearby_transform_beats_the_single_fit(native):
    rng = np.random.default_rng(1)
    model = replace(native, occupancy=rng.uniform(1, 1000, 30))
    adapted = profile_of(model, transforms=random_transforms(model, 4)).apply(model)
    fit = approximation.fit_model_transform(model.mixtures, adapted)
    least = approximation.divergence(adapted, fit.apply(model.mixtures))
    for name in ("matrices", "biases", "scales") * 5:
        step = rng.normal(0, 1e-3, getattr(fit, name).shape)
        for other in (replace(fit, **{name: getattr(fit, name) + sign * step}) for sign in (1, -1)):
            assert approximation.divergence(adapted, other.apply(model.mixtures)) > least


def test_a_feature_transform_becomes_gaussians(sphinx_data, tmp_path):
    model = acoustics(folder_of("ptm", sphinx_data))
    static, words = clip("ptm", sphinx_data)
    drawn = random_transforms(model, size=0.02)
    transform = np.column_stack([drawn.matrices[0] * drawn.scales[0], drawn.biases[0] * 3])
    profile = profile_of(model, feature_transform=transform)
    features = finish(model.front_end, static)
    (note,) = export(model, profile, tmp_path / "out", format="sphinx-model")
    heard, _, theirs = peer_decode("ptm", sphinx_data, tmp_path / "out")
    assert "feature transform is approximated" in note and heard == words
    moved = profile.apply(model).transformed(features)
    assert disagreement(model, moved, theirs) < 0.5 * disagreement(model, features, theirs)


def test_a_singular_feature_transform_is_refused(an4, tmp_path):
    with pytest.raises(InputError, match="cannot be inverted"):
        export(an4, profile_of(an4, feature_transform=np.ones((39, 40))), tmp_path / "out", format=SPHINX[0])


@pytest.mark.parametrize("warp", [0.8, 1.1, 1.3])
@pytest.mark.parametrize("kind", KINDS)
def test_a_folder_warps_pocketsphinxs_filters_as_ours(kind, warp, sphinx_data, tmp_path):
    model = acoustics(folder_of(kind, sphinx_data))
    samples = np.fromfile(sphinx_data / "goforward.raw", "<i2")
    (note,) = export(model, profile_of(model, filter_warp=warp), tmp_path / "out", format="sphinx-model")
    (tmp_path / "empty").touch()
    decoder = peer().Decoder(
        hmm=str(tmp_path / "out"), dict=str(tmp_path / "empty"), lm=None, mfclogdir=str(tmp_path), loglevel="FATAL"
    )
    decoder.set_align_text("<sil>")
    decoder.start_utt()
    decoder.process_raw(samples.tobytes(), full_utt=True)
    decoder.end_utt()
    theirs = np.fromfile(*tmp_path.glob("*.mfc"), ">f4", offset=4).reshape(-1, 13)
    warped, plain = ((theirs - cepstra(model.front_end, samples, warp=w)).std(0).mean() for w in (warp, 1))
    assert warped < 0.15 * plain and "approximated" in note
    with pytest.raises(InputError, match="-warp_params"):
        read_acoustics(tmp_path / "out")


def test_a_linearised_warp_undoes_raised_formants(sphinx_data, tmp_path):
    import soxr

    model = acoustics(folder_of("ptm", sphinx_data))
    words = clip("ptm", sphinx_data)[1]
    samples = soxr.resample(np.fromfile(sphinx_data / "goforward.raw", "<i2").astype("f4"), 1.4, 1)
    static = cepstra(model.front_end, samples)
    assert peer_decode("ptm", sphinx_data, model.source, static)[0] != words
    notes = export(model, profile_of(model, filter_warp=1.4), tmp_path / "out", format="sphinx-mllr")
    assert "warp is approximated" in notes[0]
    assert hear_export("ptm", sphinx_data, "sphinx-mllr", tmp_path / "out", static)[0] == words


@pytest.mark.parametrize("format", SPHINX)
@pytest.mark.parametrize(
    "name", ["models/an4", "models/an4/means", "models/an4/new/x", "models", "link", "link/../an4", "shared"]
)
def test_the_source_is_never_overwritten(an4, tmp_path, format, name):
    (tmp_path / "link").symlink_to(tmp_path / "models/an4")
    (tmp_path / "shared").mkdir()  # holds a file that the model links to
    (tmp_path / "models/an4/variances").rename(tmp_path / "shared/variances")
    (tmp_path / "models/an4/variances").symlink_to(tmp_path / "shared/variances")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="source model"):
        export(an4, profile_of(an4, transforms=random_transforms(an4)), tmp_path / name, format=format)
    assert contents(tmp_path) == before


def test_a_native_file_is_never_overwritten(native, tmp_path):
    native.save(tmp_path / "model")
    with pytest.raises(InputError, match="never replaces"):
        export(native, profile_of(native), tmp_path / "model", format="kaldi")


@pytest.mark.parametrize("format", SPHINX)
def test_a_full_disk_leaves_the_old_export(an4, tmp_path, monkeypatch, format):
    def full(path, data):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    profile = profile_of(an4, transforms=random_transforms(an4))
    export(an4, profile_of(an4), tmp_path / "out", format=format)
    before = contents(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="No space"):
        patch.setattr(type(tmp_path), "write_bytes", full)
        export(an4, profile, tmp_path / "out", format=format)
    assert contents(tmp_path) == before
    export(an4, profile, tmp_path / "out", format=format)
    assert contents(tmp_path).keys() == before.keys() and contents(tmp_path) != before


def test_refusals_give_the_reason(an4, native, sphinx_data, tmp_path):
    moved = replace(an4, source=str(tmp_path / "gone"))
    swapped = replace(an4, source=str(sphinx_data / "tidigits/hmm"))
    for model, format, reason in (
        (an4, "htk", "choose from"),
        (an4, "kaldi", "not Kaldi's"),
        (native, "sphinx-model", "not imported"),
        (moved, "sphinx-model", "is gone"),
        (swapped, "sphinx-mllr", "no longer"),
    ):
        with pytest.raises(InputError, match=reason):
            export(model, profile_of(model), tmp_path / "out", format=format)
    with pytest.raises(InputError, match="another model"):
        export(an4, profile_of(native), tmp_path / "out", format="sphinx-model")
    assert not (tmp_path / "out").exists()


def kaldi_matrix(profile, model, path):
    notes = export(model, profile, path, format="kaldi")
    return pytest.importorskip("kaldi_native_io").FloatMatrix.read(str(path)).numpy().copy(), notes


def test_kaldi_holds_a_feature_transform_exactly(native, tmp_path):
    transform = np.random.default_rng(0).normal(size=(39, 40)).astype(np.float32)
    matrix, notes = kaldi_matrix(profile_of(native, feature_transform=transform), native, tmp_path / "a")
    assert np.array_equal(matrix, transform) and not notes
    assert np.array_equal(kaldi_matrix(profile_of(native), native, tmp_path / "a")[0], np.eye(39, 40))


def test_kaldi_recovers_the_feature_transform_behind_moved_gaussians(native, tmp_path):
    rng = np.random.default_rng(0)
    scale = rng.uniform(0.7, 1.4, 39)
    bias = rng.normal(size=39)
    first = rng.normal(size=(39, 40))
    transforms = replace(Transforms.single(native.mixtures, np.diag(scale), bias), scales=scale[None] ** 2)
    profile = profile_of(native, transforms=transforms, feature_transform=first)
    matrix, (note,) = kaldi_matrix(profile, native, tmp_path / "a")
    np.testing.assert_allclose(matrix, (first - np.outer(bias, np.eye(40)[-1])) / scale[:, None], atol=1e-4)
    assert "nearest" in note


@pytest.mark.parametrize("warp", [1.0, 1.05])
def test_the_kaldi_fit_brings_a_speakers_means_home(native, tmp_path, warp):
    profile = profile_of(native, transforms=random_transforms(native), filter_warp=warp)
    matrix, notes = kaldi_matrix(profile, native, tmp_path / "a")
    spoken = approximation.without_filter_warp(profile.apply(native)).mixtures.means
    home = native.mixtures.means
    assert np.std(spoken @ matrix[:, :-1].T + matrix[:, -1] - home) < 0.5 * np.std(spoken - home)
    assert any("warp" in note for note in notes) == (warp != 1)


@pytest.mark.parametrize("warp", [0.85, 1.2])
def test_spk2warp_moves_kaldis_filters_as_ours(warp):
    kaldi = pytest.importorskip("kaldi_native_fbank")
    first, second = spk2warp_lines({"b": warp, "B": 1.0})
    assert first == "B 1.0000"
    options = kaldi.MfccOptions()
    theirs = kaldi.MelBanks(options.mel_opts, options.frame_opts, float(second.split()[1])).get_matrix()
    middle = slice(2, 19)  # the two bend the warp differently at the ends of the band
    np.testing.assert_allclose(theirs[middle], filter_bank(FrontEnd.kaldi(), warp)[middle], atol=2e-3)


@pytest.mark.parametrize("warps", [{"a b": 1.0}, {"a\nb": 1.0}, {"": 1.0}, {"a": 0.0}, {"a": np.nan}])
def test_spk2warp_refuses_what_kaldi_would_misread(warps):
    with pytest.raises(InputError):
        spk2warp_lines(warps)
