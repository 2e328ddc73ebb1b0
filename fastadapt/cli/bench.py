import json
import statistics
import time
import timeit
import warnings
from typing import Any

import click
from threadpoolctl import threadpool_limits

from fastadapt._ext.gaussians import instruction_set
from fastadapt.cli.peers import Work, Workload
from fastadapt.cli.workloads import KERNELS, jobs
from fastadapt.support.errors import FastAdaptWarning, warn

_SECONDS = 0.2  # spent on timing each side of a row, or one run if that is longer


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print a list with an object for each row.")
def bench(as_json: bool) -> None:
    """Time the kernels and whole jobs on this machine, beside any peers that are installed."""
    if not as_json:
        print(f"Synthetic speech, one thread, CPU time, {instruction_set()} kernels.\n")
        print(f"{'':45}{'ms':>9}{'x real time':>13}   peers")
    rows = []
    with threadpool_limits(1):
        for kind, workloads in ("kernel", KERNELS), ("job", jobs()):
            for name, make in workloads.items():
                rows.append({"name": name, "kind": kind, **_measured(make())})
                if not as_json:
                    print(_line(rows[-1]), flush=True)
    print(json.dumps(rows, indent=1) if as_json else f"\n{verdict(rows)}")


def _cpu_seconds(work: Work) -> float:
    """The median of several runs, after one that warms up."""
    timer = timeit.Timer(work, timer=time.process_time)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FastAdaptWarning)  # en-us finds the synthetic voice strange
        work()
        runs = 1
        while (first := timer.timeit(runs)) < _SECONDS / 10:  # some clocks tick only every 16 ms
            runs *= 4
        return statistics.median([first, *timer.repeat(int(_SECONDS / first), runs)]) / runs


def _measured(workload: Workload) -> dict[str, Any]:
    seconds = _cpu_seconds(workload.run)
    peers = []
    for name, prepare in workload.peers.items():
        try:
            theirs = _cpu_seconds(prepare())
        except ImportError:
            continue
        except (AssertionError, AttributeError, TypeError, RuntimeError):
            warn(f"{name} is left out: this version of it failed, or gave another answer")
            continue
        peers.append({"name": name, "cpu_seconds": theirs, "ratio": theirs / seconds})
    speed = workload.audio_seconds and workload.audio_seconds / seconds
    return {
        "what": workload.what,
        "audio_seconds": workload.audio_seconds,
        "cpu_seconds": seconds,
        "times_real_time": speed,
        "keeps_up": None if speed is None else speed > 1,
        "peers": peers,
    }


def _line(row: dict[str, Any]) -> str:
    speed = "" if row["times_real_time"] is None else f"{row['times_real_time']:,.{int(row['times_real_time'] < 10)}f}"
    peers = ", ".join(f"{peer['name']} takes {peer['ratio']:.1f} times as long" for peer in row["peers"])
    return f"{row['name']:17}{row['what']:28}{1000 * row['cpu_seconds']:9.2f}{speed:>13}   {peers}".rstrip()


def verdict(rows: list[dict[str, Any]]) -> str:
    """Whether the machine keeps up, going by its slowest job."""
    slowest = min((row for row in rows if row["kind"] == "job"), key=lambda row: row["times_real_time"])
    answer = "keeps up" if slowest["keeps_up"] else "does not keep up"
    share = 1 / slowest["times_real_time"]
    return f"This machine {answer} in real time: its slowest job, {slowest['name']}, needs {share:.1%} of one core."
