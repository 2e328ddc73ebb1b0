"""What the timings share. They run on pytest-benchmark: `python -m pytest bench`, or `bench/run` for the tables."""

import os
import resource
import time
import warnings
from dataclasses import replace

import pytest
from threadpoolctl import threadpool_limits

import fastadapt as fa
from bench import tasks
from fastadapt.corpus.corpus import Corpus

SMOKE_UTTERANCES = 20


def cpu_time() -> float:
    """Of this process and of the programs that it has run, which a busy machine changes less than wall time."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def pytest_addoption(parser):
    parser.addoption("--every", type=int, default=1, metavar="N", help="decode only every Nth recording")
    parser.addoption("--smoke", action="store_true", help="run each benchmark once, on next to no speech")


def pytest_configure(config):
    if config.getoption("smoke"):
        config.option.benchmark_disable = True


def pytest_collection_modifyitems(items):
    for item in items:
        if not item.get_closest_marker("benchmark"):
            item.add_marker(pytest.mark.benchmark(timer=cpu_time, max_time=0.3))


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", fa.FastAdaptWarning)
        yield


@pytest.fixture(scope="session")
def need():
    """Skips a benchmark that lacks a corpus or a peer. In CI that is a failure, unless it is `optional`."""

    def check(found, what, *, optional=False):
        if not found:
            is_required = os.environ.get("FASTADAPT_REQUIRE_DATA") and not optional
            (pytest.fail if is_required else pytest.skip)(f"needs {what}")

    return check


@pytest.fixture(scope="session")
def corpora(need):
    names = "an4", "coffee", "speechocean762", "timit-sample"
    need(all((tasks.CORPORA / name).is_dir() for name in names), f"{', '.join(names)}: see python -m bench.recipes -h")
    return tasks.CORPORA


@pytest.fixture(scope="session")
def sample(pytestconfig):
    """Takes the share of some recordings that the options ask for."""
    return lambda items: items[:1] if pytestconfig.getoption("smoke") else items[:: pytestconfig.getoption("every")]


@pytest.fixture(scope="session")
def task(corpora, pytestconfig):
    """A standard task by name. A smoke test trains on a few of its utterances."""

    def named(name):
        whole = tasks.task(name)
        if not pytestconfig.getoption("smoke"):
            return whole
        said = whole.training.utterances
        return replace(whole, name=f"{name}-smoke", training=Corpus(name, said[:: len(said) // SMOKE_UTTERANCES]))

    return named


@pytest.fixture
def timed(benchmark):
    """Times a work, and notes its row of the tables: `timed(row, side, work, rounds=..., **facts)`.

    Without `rounds`, pytest-benchmark chooses them. A row's first side is ours.
    """

    def run(row, side, work, *, rounds=None, warm=False, **facts):
        benchmark.group = row
        benchmark.extra_info.update(side=side, **facts)
        return benchmark.pedantic(work, rounds=rounds, warmup_rounds=int(warm)) if rounds else benchmark(work)

    return run
