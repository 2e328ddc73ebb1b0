"""Damaged binary files and Sphinx folders. The other text formats are fuzzed beside their readers' tests."""

import json
import shutil
import tracemalloc
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from oracles.search import sentence_score
from sphinx_peer import acoustics
from untidy import fuzz

from fastadapt.adaptation.profile import Profile, Report
from fastadapt.formats.sphinx import parameters
from fastadapt.formats.sphinx.folder import read_acoustics
from fastadapt.formats.sphinx.language import read_sphinx_lm
from fastadapt.formats.sphinx.parameters import read_mdef
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model import store
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import Model
from fastadapt.model.statistics import MapPriors, Posteriors, Statistics
from fastadapt.model.topology import Topology
from fastadapt.model.transforms import Transforms
from fastadapt.support.errors import FastAdaptWarning, InputError
from fastadapt.support.files import read_text
from fastadapt.text.language import LanguageModel
from fastadapt.text.lexicon import Lexicon
from fastadapt.text.transcript import normalize

PARAMETERS = ["means", "variances", "mixture_weights", "transition_matrices"]
COUNTS = [0, 1 << 24, 2**31 - 1, 2**32 - 1]
MEMORY = 40 << 20
SAMPLES = np.random.default_rng(0).normal(0, 300, 4000)


@contextmanager
def little_memory():
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < MEMORY
    finally:
        tracemalloc.stop()


def attempt(path, data, read):
    """Whether the file was accepted. A refusal must name it."""
    path.write_bytes(data)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", FastAdaptWarning)
        try:
            read(path)
        except InputError as error:
            assert str(path) in str(error)
            return False
    return True


def damage(path, read, counts, order="little"):
    """Cut the file, flip its bytes, and put false numbers at the offsets `counts`."""
    clean = path.read_bytes()
    rng = np.random.default_rng(0)
    with little_memory():
        for size in (*range(0, 64, 7), *rng.integers(len(clean), size=15), len(clean) - 1):
            assert not attempt(path, clean[:size], read)
        for at in counts:
            for count in COUNTS:
                attempt(path, clean[:at] + count.to_bytes(4, order) + clean[at + 4 :], read)
                assert tracemalloc.get_traced_memory()[1] < MEMORY  # stop before a larger count does harm
        for _ in range(30):
            data = np.frombuffer(clean, np.uint8).copy()
            data[rng.integers(len(data), size=2)] ^= rng.integers(1, 256, 2, np.uint8)
            attempt(path, data.tobytes(), read)
    assert attempt(path, clean, read)


def copied(source, tmp_path):
    return shutil.copyfile(source, tmp_path / source.name)


def scores_are_finite(model):
    return np.isfinite(model.mixtures.score(model.features(SAMPLES))).all()


@pytest.fixture
def folder(sphinx_data, tmp_path):
    """A model without checksums, so that damage reaches the parameters."""
    folder = shutil.copytree(sphinx_data / "an4_ci_cont", tmp_path / "an4")
    for name in PARAMETERS:
        (folder / name).write_bytes((folder / name).read_bytes()[:-4].replace(b"chksum0 yes\n", b""))
    return folder


def test_checksums_catch_every_flip(sphinx_data, tmp_path):
    path = copied(sphinx_data / "an4_ci_cont/transition_matrices", tmp_path)
    clean = path.read_bytes()
    for at in range(clean.index(b"endhdr"), len(clean), 13):
        assert not attempt(path, clean[:at] + bytes([clean[at] ^ 1]) + clean[at + 1 :], parameters.read_table)
        assert not attempt(path, clean[:at], parameters.read_table)


@pytest.mark.parametrize("name", PARAMETERS)
def test_parameter_files(name, folder):
    def read(_):
        assert scores_are_finite(read_acoustics(folder))

    start = (folder / name).read_bytes().index(b"endhdr\n") + 11
    damage(folder / name, read, range(start, start + 20, 4))


@pytest.mark.parametrize("name", ["mdef", "feat.params", "noisedict"])
def test_text_files_of_a_folder(name, folder):
    assert all(map(scores_are_finite, fuzz(folder / name, lambda _: read_acoustics(folder), rounds=100)))


@pytest.mark.parametrize("line", range(2, 8))
def test_huge_counts_in_a_text_mdef(line, folder, sphinx_data):
    lines = (folder / "mdef").read_text().split("\n")
    name = lines[line].split()[1]
    for count in (-1, *COUNTS, 10**30):
        lines[line] = f"{count} {name}"
        (folder / "mdef").write_text("\n".join(lines))
        with little_memory():
            try:
                assert read_acoustics(folder).fingerprint == acoustics(sphinx_data / "an4_ci_cont").fingerprint
            except InputError as error:
                assert "mdef" in str(error)


def test_binary_mdef(sphinx_data, tmp_path):
    path = copied(sphinx_data / "tidigits/hmm/mdef", tmp_path)
    start = 12 + int.from_bytes(path.read_bytes()[8:12], "little")

    def read(path):
        definition = read_mdef(path)
        definition.hmms(), definition.first_use()

    damage(path, read, [4, 8, *range(start, start + 40, 4)])


@pytest.mark.parametrize("bits", [4, 8])
def test_sendump(bits, sphinx_data, tmp_path):
    path = copied(sphinx_data / "tidigits/hmm/sendump", tmp_path)
    shape = (670, 4, 256)
    if bits == 8:
        path.write_bytes(parameters.sendump_bytes(np.full(shape := (9, 2, 8), 1 / 8)))

    def read(path):
        assert parameters.read_sendump(path, *shape).shape == shape

    damage(path, read, range(0, 120, 1 if bits == 8 else 12), "little" if bits == 8 else "big")


def test_binary_language_model(sphinx_data, tmp_path):
    path = copied(sphinx_data / "turtle.lm.bin", tmp_path)
    clean = path.read_bytes()
    rng = np.random.default_rng(0)
    unigrams = 36 + 3 * 4 * 65536

    def read(path):
        assert np.isfinite(sentence_score(read_sphinx_lm(path), []))

    damage(path, read, [19, 20, 24, 28, 36, unigrams, unigrams + 8, unigrams + 20])
    accepted = 0
    for at in rng.integers(unigrams, len(clean), 150):  # the trie, which is small beside the weight tables
        accepted += attempt(path, clean[:at] + rng.bytes(1) + clean[at + 1 :], read)
    assert 0 < accepted < 150


def test_transcripts(tmp_path):
    (tmp_path / "a").write_text("<s> Kate’s 21st well-known [noise] $3.50, 1,000 (a) </s>\n", "utf-8")
    for words in fuzz(tmp_path / "a", lambda path: normalize(read_text(path, what="transcript"))):
        assert all(word.split() == [word] for word in words)


@pytest.fixture(scope="module")
def native():
    rng = np.random.default_rng(0)
    phones = ("SIL", "A")
    mixtures = Mixtures(rng.normal(size=(4, 2, 39)), np.ones((4, 2, 39)), np.full((4, 1, 2), 0.5), range(4), (39,))
    lexicon = Lexicon.from_entries([("a", ["A"], 1.0)]).for_phones(phones, name="")
    topology = Topology.monophones(phones, [2, 2], 0)
    language = LanguageModel.from_sentences([["a"]])
    model = Model(FrontEnd(), topology, mixtures, lexicon, language, occupancy=np.ones(4))
    index = np.arange(4, dtype=np.int32)
    profile = Profile(
        model.fingerprint,
        Report("test"),
        transforms=Transforms.single(mixtures, np.eye(39)),
        map_priors=MapPriors(1.0, 1.0, 1.0),
        statistics=Statistics.accumulate(mixtures, model.features(SAMPLES), Posteriors(index, index, np.ones(4, "f4"))),
        feature_transform=np.eye(39, 40),
        cepstral_mean=np.zeros(13),
    )
    return {Model: model, Profile: profile}


@pytest.mark.parametrize("kind", [Model, Profile])
def test_native_files(kind, native, tmp_path):
    path = tmp_path / "a"
    again = tmp_path / "b"
    native[kind].save(path)
    clean = path.read_bytes()
    damage(path, lambda path: store.read(path, kind), [0, 4])
    header, body = split(clean)
    for variant in variants({name: entry for name, entry in header.items() if name != "__metadata__"}):
        if attempt(path, joined(header | variant, body), lambda path: store.read(path, kind).save(again)):
            assert split(again.read_bytes())[1] == body


def test_a_changed_array_type_is_refused(native, tmp_path):
    native[Profile].save(path := tmp_path / "a")
    header, body = split(path.read_bytes())
    header["profile.feature_transform"]["dtype"] = "I32"
    assert not attempt(path, joined(header, body), lambda path: store.read(path, Profile))


def split(data):
    end = 8 + int.from_bytes(data[:8], "little")
    return json.loads(data[8:end]), data[end:]


def joined(header, body):
    text = json.dumps(header).encode()
    return len(text).to_bytes(8, "little") + text + body


def variants(node):
    """Copies of a JSON tree, each with one wrong value."""
    if isinstance(node, dict):
        yield from (node | {key: other} for key in node for other in variants(node[key]))
    elif isinstance(node, list):
        yield from ([*node[:i], other, *node[i + 1 :]] for i in range(len(node)) for other in variants(node[i]))
        yield from ([], node[::-1], [*node, 1])
    else:
        yield from (-1, 2**40, "x", None)
