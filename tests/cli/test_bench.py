import json
import sys

import pytest
from click.testing import CliRunner

from fastadapt import kernels
from fastadapt.cli import workloads
from fastadapt.cli.peers import Workload
from fastadapt.support.errors import FastAdaptWarning


def test_a_plain_install_times_every_kernel_and_job(model, monkeypatch):
    for peer in "pocketsphinx", "hmmlearn", "kaldi_hmm_gmm", "kaldi_native_fbank", "parselmouth":
        monkeypatch.setitem(sys.modules, peer, None)
    monkeypatch.setattr(workloads, "small_model", lambda: model)  # the same one, already trained
    monkeypatch.setattr(workloads, "_TIMING_SECONDS", 0.01)
    rows = json.loads(CliRunner().invoke(workloads.bench, ["--json"], catch_exceptions=False).stdout)
    assert {row["name"] for row in rows} == {*kernels.__all__, "adapt", "decode", "align", "stream"}
    for row in rows:
        assert row["cpu_seconds"] > 0 and not row["peers"]
        if row["audio_seconds"]:
            assert row["times_real_time"] * row["cpu_seconds"] == pytest.approx(row["audio_seconds"])


def test_the_jobs_do_real_work(model):
    text = workloads.speech(3)[1]
    results = workloads.stream(lambda: model).run()
    assert [result for result in results if result.final][-1].text in text
    assert {word.status for word in workloads.align(lambda: model).run().words} == {"ok"}
    assert workloads.adapt(lambda: model).run().warp == pytest.approx(1.3, abs=0.1)


def test_a_peer_with_another_answer_is_left_out(monkeypatch):
    def disagrees():
        raise AssertionError

    def work():
        return sum(range(1000))

    monkeypatch.setattr(workloads, "_TIMING_SECONDS", 0.01)
    with pytest.warns(FastAdaptWarning, match="wrong is left out"):
        row = workloads.measured(Workload("", 1.0, work, {"right": lambda: work, "wrong": disagrees}))
    assert [peer["name"] for peer in row["peers"]] == ["right"]


@pytest.mark.parametrize(("speed", "says"), [(0.5, "does not keep up"), (4, "keeps up")])
def test_the_verdict_follows_the_slowest_job(speed, says):
    speeds = {("kernel", "score"): 0.1, ("job", "decode"): 9, ("job", "stream"): speed}
    rows = [{"kind": kind, "name": name, "times_real_time": x, "keeps_up": x > 1} for (kind, name), x in speeds.items()]
    assert f"{says} in real time: its slowest job, stream, needs {1 / speed:.1%}" in workloads.verdict(rows)
