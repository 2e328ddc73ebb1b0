import sys

import pytest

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
