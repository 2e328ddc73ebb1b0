import re
import subprocess
import sys

import pytest
import soundfile

import fastadapt
from fastadapt.support import parallel
from fastadapt.support.errors import InputError

LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


def test_a_scheduler_without_workers_is_refused(monkeypatch):
    from distributed import LocalCluster

    with LocalCluster(n_workers=0, **LOCAL) as cluster:
        monkeypatch.setattr(parallel, "WORKER_TIMEOUT_SECONDS", 0.2)
        with pytest.raises(InputError, match=r"no workers.*dask worker"), parallel.cluster(cluster.scheduler_address):
            pass


def test_a_worker_without_our_package_or_with_another_version_is_named():
    from distributed import Client, LocalCluster

    def age():
        import fastadapt

        fastadapt.__version__ = "0.0.1"

    def remove():
        sys.modules["fastadapt"] = sys.modules["fastadapt._ext.gaussians"] = None

    with LocalCluster(n_workers=1, worker_dashboard_address=None, **LOCAL) as cluster, Client(cluster) as client:
        for change, fault in (age, "fastadapt 0.0.1"), (remove, "no fastadapt"):
            client.run(change)
            wanted = f"the worker .* has {fault}.*install fastadapt {fastadapt.__version__}"
            with pytest.raises(InputError, match=wanted), parallel.cluster(cluster.scheduler_address):
                pass


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_large_shared_value_gets_no_warning():
    from distributed import LocalCluster

    with (
        LocalCluster(n_workers=1, worker_dashboard_address=None, **LOCAL) as cluster,
        parallel.cluster(cluster.scheduler_address) as run,
    ):
        assert list(run(bytes.count, bytes(20 << 20), [b"\0"])) == [20 << 20]


def test_worker_threads_import_no_library(model_file, child, tmp_path):
    for n, ((samples, _), _) in enumerate(child[:3]):
        soundfile.write(tmp_path / f"{n}.wav", samples, 22050)
    program = """if 1:
        import sys, threading
        from fastadapt.cli import main

        def watch(event, arguments):
            if event == "import" and threading.current_thread() is not threading.main_thread():
                print("imported", arguments[0])

        sys.addaudithook(watch)
        main()
    """
    arguments = "decode", *tmp_path.glob("*.wav"), "--model", model_file, "--jobs", "2", "--adapt"
    done = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True, check=True)
    assert not re.findall(r"imported (?:numpy|scipy|so)\S+", done.stdout)
