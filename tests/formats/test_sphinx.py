import os
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from oracles.search import sentence_score
from sphinx_peer import CLOSE, KINDS, acoustics, clip, disagreement, folder_of, peer, peer_decode, task

from fastadapt.audio.reading import load_audio
from fastadapt.evaluation.scoring import count_errors
from fastadapt.formats.loading import as_model
from fastadapt.formats.sphinx import parameters
from fastadapt.formats.sphinx.en_us import load_en_us
from fastadapt.formats.sphinx.folder import read_sphinx_model
from fastadapt.formats.sphinx.language import is_sphinx_lm, read_sphinx_lm
from fastadapt.formats.sphinx.parameters import read_mdef
from fastadapt.frontend.features import features, finish
from fastadapt.model.topology import BEGIN, INTERNAL
from fastadapt.search.decoder import Decoder, SearchOptions
from fastadapt.support.errors import InputError


@pytest.fixture
def an4(sphinx_data, tmp_path):
    return shutil.copytree(sphinx_data / "an4_ci_cont", tmp_path / "an4")


def test_en_us_check_values(sphinx_data):
    folder = folder_of("ptm", sphinx_data)
    model = acoustics(folder)
    means, streams = parameters.read_gaussians(folder / "means")
    assert (means.shape, streams) == ((42, 128, 39), (13, 13, 13))
    assert means[0, 0, :3] == pytest.approx([-5.78669, -15.78693, -14.43417])
    assert means.sum(dtype=float) == pytest.approx(24080.437)
    assert parameters.gaussian_bytes(means, streams) == (folder / "means").read_bytes()
    assert model.mixtures.variances[0, 0, :3] == pytest.approx([12.93712, 35.43836, 86.56184])
    assert np.count_nonzero(model.mixtures.precisions == 0) == 222
    assert model.topology.transitions[0, :, 0] == pytest.approx([0.84105, 0.94469, 0.90155], abs=1e-5)

    costs = parameters.read_sendump(folder / "sendump", 5126, 3, 128)
    assert (costs.sum(), costs[0, 0, :5].tolist()) == (146_800_805, [42, 111, 62, 100, 41])
    assert np.array_equal(parameters.weights_as_costs(model.mixtures.weights), costs)

    topology = model.topology
    for position, phones, senones in (
        (INTERNAL, "AE K T", [247, 274, 335]),
        (BEGIN, "G SIL OW", [2030, 2064, 2078]),
        (BEGIN, "G +NSN+ OW", [2030, 2064, 2078]),
    ):
        unit = topology.context[position, *map(topology.phones.index, phones.split())]
        assert topology.units[unit].tolist() == senones
    assert [topology.phones[filler] for filler in topology.fillers] == ["SIL", "+NSN+", "+SPN+"]

    frame = features(model.front_end, np.fromfile(sphinx_data / "goforward.raw", "<i2"))[100]
    assert frame[::13] == pytest.approx([9.9924, 6.4925, -4.9613], abs=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_senone_scores_match_pocketsphinx(kind, sphinx_data):
    folder = folder_of(kind, sphinx_data)
    model = acoustics(folder)
    theirs = peer_decode(kind, sphinx_data, folder)[2]
    features = finish(model.front_end, clip(kind, sphinx_data)[0])
    assert disagreement(model, features, theirs) < CLOSE < disagreement(model, np.roll(features, 1, 0), theirs)


@pytest.mark.filterwarnings("ignore:.*lacks the phones")
@pytest.mark.parametrize("kind", KINDS)
def test_our_decoder_recognises_the_clips(kind, sphinx_data):
    dictionary, language = task(kind, sphinx_data)
    model = as_model(folder_of(kind, sphinx_data), dictionary)
    static, words = clip(kind, sphinx_data)
    decoder = Decoder(model, read_sphinx_lm(language), SearchOptions())
    assert decoder.decode(model, finish(model.front_end, static)).text == words


def test_digits_with_the_files_beside_the_model(sphinx_data):
    model = read_sphinx_model(sphinx_data / "tidigits/hmm")
    decoder = Decoder(model, model.language_model(), SearchOptions())
    errors = 0
    words = 0
    for line in (sphinx_data / "tidigits/tidigits.lsn").read_text().splitlines():
        *spoken, name = line.split()
        static = np.fromfile(sphinx_data / f"tidigits/{name[1:-1]}.mfc", ">f4", offset=4).reshape(-1, 13)
        heard = decoder.decode(model, finish(model.front_end, static)).text.split()
        errors = errors + count_errors(spoken, heard).total
        words = words + len(spoken)
    assert errors <= 0.02 * words


def test_en_us_transcribes_librivox_as_well_as_pocketsphinx(sphinx_data):
    model = load_en_us()
    folder = sphinx_data / "librivox"
    decoder = Decoder(model, model.language_model(), SearchOptions.for_language(model.language_model()))
    recorded = (folder / "test-lm.match").read_text().splitlines()  # PocketSphinx's own output
    ours = theirs = 0
    for line, match in zip((folder / "transcription").read_text().splitlines(), recorded, strict=True):
        _, *spoken, _, name = line.split()
        features = model.features(load_audio(folder / f"{name[1:-1]}.wav", 16000))
        ours += count_errors(spoken, decoder.decode(model, features).text.split()).total
        theirs += count_errors(spoken, match.partition("(")[0].split()).total
    assert ours <= 1.15 * theirs
    assert len(pickle.dumps(model.language)) < 1000  # workers get the path, not the trigram


@pytest.mark.parametrize("name", ["turtle.lm.bin", "tidigits/lm/tidigits.lm.bin"])
def test_binary_language_models_score_as_in_pocketsphinx(name, sphinx_data):
    path = sphinx_data / name
    sphinx = peer()
    ours = read_sphinx_lm(path)
    theirs = sphinx.NGramModel.readfile(str(path))
    assert is_sphinx_lm(path) and not is_sphinx_lm(sphinx_data / "turtle.dic")
    rng = np.random.default_rng(0)
    for length in rng.integers(1, 7, 100):
        state = ours.start
        words = []
        for _ in range(length):  # half the steps follow a listed n-gram
            low, high = ours.first[state : state + 2] if rng.random() < 0.5 else ours.first[:2]
            arc = rng.integers(low, high) if low < high else 0
            state = ours.target[arc]
            words.append(ours.words[ours.word[arc]].decode())
        marked = ["<s>", *words, "</s>"]
        total = sum(theirs.prob(marked[end::-1][: ours.order]) for end in range(1, len(marked)))
        assert sentence_score(ours, words) == pytest.approx(total * np.log(1.0001), abs=5e-3)


def test_text_mdef_equals_binary(sphinx_data, tmp_path):
    source = folder_of("semi", sphinx_data)
    folder = shutil.copytree(source, tmp_path / "hmm")
    binary = read_mdef(source / "mdef")
    names = binary.phones
    count = len(binary.phones)
    rows, states = binary.states.shape
    counts = count, rows - count, rows * (states + 1), binary.senones, count * states, count
    keys = "base", "tri", "state_map", "tied_state", "tied_ci_state", "tied_tmat"
    contexts = [f"{name} - - -" for name in names]
    contexts += [f"{names[b]} {names[x]} {names[y]} {'ibes'[p]}" for p, b, x, y in binary.triphones]
    lines = ["0.3", *(f"{number} n_{key}" for number, key in zip(counts, keys, strict=True)), "# rows"]
    for context, base, senones in zip(contexts, binary.base, binary.states, strict=True):
        kind = "filler" if binary.filler[base] else "n/a"
        lines.append(f"{context} {kind} {binary.matrix[base]} {' '.join(map(str, senones))} N")
    (folder / "mdef").write_text("\n".join(lines) + "\n")
    assert peer_decode("semi", sphinx_data, folder)[:2] == peer_decode("semi", sphinx_data, source)[:2]
    assert rows > count and all(map(np.array_equal, read_mdef(folder / "mdef").hmms(), binary.hmms()))


def test_sendump_beats_mixture_weights(sphinx_data, tmp_path):
    source = folder_of("semi", sphinx_data)
    folder = shutil.copytree(source, tmp_path / "hmm")
    weights = acoustics(source).mixtures.weights
    (folder / "mixture_weights").write_bytes(parameters.table_bytes(np.ones_like(weights)))
    assert np.array_equal(read_sphinx_model(folder).mixtures.weights, weights)
    assert peer_decode("semi", sphinx_data, folder)[:2] == peer_decode("semi", sphinx_data, source)[:2]


def test_either_byte_order_and_no_checksum(an4):
    means, _ = parameters.read_gaussians(an4 / "means")
    words = np.frombuffer(parameters.gaussian_bytes(means, (39,)).partition(b"endhdr\n")[2][:-4], "<u4")
    (an4 / "means").write_bytes(b"s3\nversion 1.0\nendhdr\n" + words.byteswap().tobytes())
    assert np.array_equal(read_sphinx_model(an4).mixtures.means, means)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("feat.params", "-agc max", "-agc max"),
        ("feat.params", "-varnorm yes", "-varnorm yes"),
        ("feat.params", "-warp_params 1.1", "-warp_params 1.1"),
        ("feat.params", "-nfilt", "pair"),
        ("feat.params", "-feat 1s_c_d", "does not fit"),
        ("feature_transform", "", "no s3 header"),
        ("senmgau", "", "not supported"),
        ("variances", None, "lacks"),
    ],
)
def test_what_cannot_be_reproduced_is_refused_by_name(an4, name, content, cause):
    (an4 / name).unlink() if content is None else (an4 / name).write_text(content)
    with pytest.raises(InputError, match=cause) as refusal:
        read_sphinx_model(an4)
    assert name in str(refusal.value) and str(an4) in str(refusal.value)


def test_cached_en_us_needs_no_parser():
    peer()
    first = load_en_us()
    script = "import sys; from fastadapt.formats.sphinx.en_us import *; print(load_en_us().fingerprint, *sys.modules)"
    fingerprint, *modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert fingerprint == first.fingerprint
    parsers = {f"fastadapt.formats.{name}" for name in ("arpa", "binary", "sphinx.folder", "sphinx.language")}
    assert not {*parsers, "pocketsphinx", "scipy", "numba"} & set(modules)


def test_cache_is_remade_when_stale_damaged_or_unwritable(an4, tmp_path, monkeypatch):
    root = tmp_path / "pocketsphinx" / "model" / "en-us"
    folder = shutil.copytree(an4, root / "en-us")
    (root / "cmudict-en-us.dict").write_text("go G OW\n")
    (tmp_path / "pocketsphinx" / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pocketsphinx", raising=False)
    monkeypatch.setenv("FASTADAPT_CACHE", str(tmp_path / "cache"))
    model = acoustics(an4)
    serials = iter(range(9))
    read = lambda _: replace(model, info={"serial": next(serials)})  # noqa: E731
    monkeypatch.setattr("fastadapt.formats.sphinx.folder.read_acoustics", read)

    def load():
        return load_en_us().info["serial"]

    assert (load(), load()) == (0, 0)
    os.truncate(*(tmp_path / "cache").glob("en-us-*"), 5000)
    assert (load(), load()) == (1, 1)
    os.utime(folder / "means", (1, 1))
    assert (load(), load()) == (2, 2)
    monkeypatch.setenv("FASTADAPT_CACHE", str(an4 / "means" / "cache"))
    assert (load(), load()) == (3, 4)


def test_only_the_first_use_of_the_general_language_model_is_announced(en_us, sphinx_data, tmp_path):
    audio = next((sphinx_data / "cards").glob("*.wav"))
    command = [sys.executable, "-m", "fastadapt", "decode", audio]
    environment = {**os.environ, "FASTADAPT_CACHE": str(tmp_path)}
    first, second = (subprocess.run(command, env=environment, capture_output=True, text=True) for _ in range(2))
    assert first.stderr.startswith("note: preparing en-us's general language model") and first.stderr.count("\n") == 1
    assert first.stdout == second.stdout != "" and second.stderr == ""
