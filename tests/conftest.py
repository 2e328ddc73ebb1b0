import gc
import importlib.util
import os
from pathlib import Path

import pytest
import synthetic

import fastadapt as fa
from fastadapt.evaluation.tasks import synthetic_task


def need(found, what):
    """Skip a test that lacks real speech or a peer, except in CI, where it must run."""
    if not found:
        (pytest.fail if os.environ.get("FASTADAPT_REQUIRE_DATA") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def corpora():
    default = Path(__file__).resolve().parents[2] / "shared" / "corpora"
    folder = Path(os.environ.get("FASTADAPT_CORPORA", default))
    need(folder.is_dir(), "real speech: set FASTADAPT_CORPORA to a folder with an4/ and speechocean762/")
    return folder


@pytest.fixture(scope="session")
def sphinx_data():
    folder = Path("/usr/share/pocketsphinx/test/data")
    need(folder.is_dir(), "Debian's pocketsphinx-testdata")
    return folder


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the tests out of the user's cache."""
    os.environ.setdefault("FASTADAPT_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture(autouse=True)
def thawed():
    """Undo the command line's gc.freeze, as Hypothesis warns when it cannot see what refers to its generator."""
    gc.unfreeze()


@pytest.fixture(params=["portable", "avx2", "avx512"])
def simd(request, monkeypatch):
    """Run a test at each instruction set. A level that the processor lacks falls to the next."""
    monkeypatch.setenv("FASTADAPT_SIMD", request.param)


@pytest.fixture(scope="session")
def task():
    """The demo's synthetic men and child."""
    return synthetic_task()


@pytest.fixture(scope="session")
def model(task):
    return fa.train(task.training, task.lexicon, gaussians=4)


@pytest.fixture(scope="session")
def taught(task):
    """A model with SAT and a bank, from synthetic voices of every size."""
    return fa.train(synthetic.crowd(), task.lexicon, gaussians=2, sat=True, bank=True)


@pytest.fixture(scope="session")
def child():
    """(audio, text) pairs of a synthetic child whose warp is 1.25."""
    return synthetic.said(1.25, 250, 12)


@pytest.fixture(scope="session")
def model_file(model, tmp_path_factory):
    model.save(path := tmp_path_factory.mktemp("model") / "men.model")
    return path


@pytest.fixture(scope="session")
def en_us():
    need(importlib.util.find_spec("pocketsphinx"), 'the extra "en-us"')
    return fa.load_model("en-us")
