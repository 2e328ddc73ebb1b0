"""Damaged files of Kaldi's and MFA's, and Sphinx's rarer ones: a result or an InputError, in little memory."""

import shutil
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from peer_files import peer_file
from untidy import fuzz

import fastadapt as fa
from fastadapt.formats.kaldi.objects import matrix_bytes, mdl_bytes, parse_mdl
from fastadapt.formats.sphinx.language import read_sphinx_lm
from fastadapt.formats.sphinx.settings import read_front_end

ROUNDS = 40
SAMPLES = np.random.default_rng(0).normal(0, 300, 2000)
STATE = "<State> {0} <PdfClass> {0} <Transition> {0} 0.75 <Transition> {1} 0.25 </State>\n"
GMM = """<DiagGMM> <GCONSTS> [ -3 -3 ] <WEIGHTS> [ 0.5 0.5 ]
<MEANS_INVVARS> [\n 0.1 0.2\n -0.3 0.4 ] <INV_VARS> [\n 1 2\n 3 4 ] </DiagGMM>\n"""
MDL = (
    f"<TransitionModel> <Topology> <TopologyEntry> <ForPhones> 1 2 </ForPhones>\n{STATE.format(0, 1)}"
    f"{STATE.format(1, 2)}<State> 2 </State> </TopologyEntry> </Topology>\n"
    "<Triples> 5 1 0 0 1 1 0 2 0 1 2 0 2 2 1 2 </Triples>\n"
    f"<LogProbs> [ 0{' -0.5 -0.93' * 5} ] </LogProbs> </TransitionModel> <DIMENSION> 2 <NUMPDFS> 3\n{GMM * 3}"
).encode()
FILES = {
    "final.mdl": MDL,
    "final.alimdl": mdl_bytes(parse_mdl(MDL)),
    "tree": b"ContextDependency 3 1 ToPdf TE 1 3 ( NULL CE 0 SE -1 [ 0 ]\n{ SE 0 [ 1 ]\n{ CE 1 CE 2 } CE 2 } )\n"
    b"EndContextDependency ",
    "phones.txt": b"<eps> 0\nsil 1\na 2\n#0 3\n",
    "final.mat": matrix_bytes(np.eye(2, 39)),
    "final.occs": b"[ 10 20 30 ]\n",
    "splice_opts": b"--left-context=1 --right-context=1\n",
    "cmvn_opts": b"--norm-means=true --norm-vars=false\n",
    "mfcc.conf": b"--use-energy=false # usual\n--sample-frequency=16000\n--frame-shift=10\n--num-mel-bins=23\n",
}
METAS = {
    "meta.json": b'{"phones": ["a"], "optional_silence_phone": "sil", "features": {"frame_shift": 10, "dither": 1}}',
    "meta.yaml": b"features:\n  frame_shift: 10\n  type: mfcc\n  use_energy: false\nphones:\n- a\n",
}


def usable(path, format):
    """The model scores, aligns and is exported again."""
    model = fa.load_model(path)
    assert np.isfinite(model.mixtures.score(model.features(SAMPLES))).all()
    assert np.isfinite(model.topology.transitions).all()
    slow = replace(model, front_end=model.front_end.stretched(1.2))
    fa.export(slow, None, path.with_name("out.zip"), format=format)


def written(folder, files):
    folder.mkdir()
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return folder


@pytest.mark.parametrize("name", FILES)
def test_a_kaldi_folder(name, tmp_path):
    folder = written(tmp_path / "exp", FILES)
    fuzz(folder / name, lambda _: usable(folder, "kaldi-model"), rounds=ROUNDS * (1 + 3 * ("mdl" in name)))


def test_a_binary_tree(tmp_path):
    with zipfile.ZipFile(peer_file("mfa/mono_model.zip")) as archive:
        archive.extractall(tmp_path)
    fuzz(tmp_path / "mono_model/tree", lambda path: fa.load_model(path.parent), rounds=2 * ROUNDS)


@pytest.mark.parametrize("name", METAS)
def test_mfas_metadata(name, tmp_path):
    files = {name.replace("final.mat", "lda.mat"): data for name, data in FILES.items()}
    folder = written(tmp_path / "unpacked", files | {name: METAS[name]})
    fuzz(folder / name, lambda _: usable(folder, "mfa"), rounds=ROUNDS)


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_an_archive(method, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", method) as archive:
        for name, data in (FILES | METAS).items():
            archive.writestr("a/" + name.replace("final.mat", "lda.mat"), data)
    fuzz(tmp_path / "a.zip", lambda path: usable(path, "mfa"), rounds=4 * ROUNDS)


@pytest.mark.parametrize("name", ["lda/de/feature_transform", "fr-fr/feat_params.json"])
def test_sphinxs_feature_files(name, tmp_path):
    path = shutil.copyfile(peer_file(f"sphinx/{name}"), tmp_path / name.rpartition("/")[2])
    fuzz(path, lambda _: read_front_end(tmp_path), rounds=4 * ROUNDS)


def test_a_dmp_file(tmp_path):
    fuzz(shutil.copyfile(peer_file("sphinx/grammars/weather.dmp"), tmp_path / "a"), read_sphinx_lm, rounds=ROUNDS)
