import os
from pathlib import Path

import pytest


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


@pytest.fixture(params=["portable", "avx2", "avx512"])
def simd(request, monkeypatch):
    """Run a test at each instruction set. A level that the processor lacks falls to the next."""
    monkeypatch.setenv("FASTADAPT_SIMD", request.param)
