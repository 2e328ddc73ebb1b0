"""The tables of docs/measurements/speed.md, from a run of pytest-benchmark. Other arguments go to pytest."""

import argparse
import json
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bench.tasks import WORK, markdown, picture_path, publish

PARTS = ("workloads", "decoding", "adapting", "programs", "scaling")
SUMMED = ("seconds", "audio_seconds", "errors", "out_of")  # over the parts of one side of a row
Facts = dict[str, Any]
Rows = dict[str, dict[str, Facts]]


def rows_of(path: Path) -> Rows:
    rows: Rows = defaultdict(dict)
    for run in json.loads(path.read_text())["benchmarks"]:
        facts = {**run["extra_info"], "seconds": run["stats"]["median"]}
        earlier = rows[run["group"]].get(facts["side"], {})
        rows[run["group"]][facts["side"]] = facts | {key: earlier[key] + facts[key] for key in SUMMED if key in earlier}
    return rows


def _cells(rows: Rows) -> Iterator[dict[str, object]]:
    for row, sides in rows.items():
        first = next(iter(sides.values()))
        for side, facts in sides.items():
            seconds = facts["seconds"]
            yield {
                "work": row if facts is first else "",
                "by": side,
                "time": f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.2f} s",
                "times real time": f"{facts['audio_seconds'] / seconds:,.0f}" if facts.get("audio_seconds") else "",
                "time over the first's": "" if facts is first else f"{seconds / first['seconds']:.2f}",
                "errors (%)": 100 * facts["errors"] / facts["out_of"] if "errors" in facts else "",
                "peak MB": f"{facts['memory_mb']:.0f}" if "memory_mb" in facts else "",
            }


def table(rows: Rows) -> str:
    """Without the columns that are the same in every line."""
    lines = list(_cells(rows))
    header = [name for name in lines[0] if len(lines) == 1 or len({line[name] for line in lines}) > 1]
    return markdown(header, [[line[name] for name in header] for line in lines])


def draw(rows: Rows) -> None:
    """Errors against time, for each task whose decoders have several settings."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    curves = {task: sides for task, sides in rows.items() if len(sides) > 2}
    figure = Figure(figsize=(3.6 * len(curves) or 1, 3.2), layout="constrained")
    for number, (task, sides) in enumerate(curves.items(), 1):
        axes = figure.add_subplot(1, len(curves), number)
        points = defaultdict(list)
        for side, facts in sides.items():
            cost = 1000 * facts["seconds"] / facts["audio_seconds"]
            points[side.partition(",")[0]].append((cost, 100 * facts["errors"] / facts["out_of"]))
        for decoder, own in points.items():
            axes.semilogx(*zip(*sorted(own), strict=True), "o-", label=decoder)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        axes.set(title=task, xlabel="CPU ms for a second of speech", ylabel="word errors (%)")
        axes.legend()
    figure.savefig(picture_path("measurements/decoding.png"), dpi=100)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, usage="bench/run speed [PART ...] [PYTEST'S OPTIONS]")
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    first_option = next((n for n, word in enumerate(sys.argv) if word[0] == "-" and word not in ("-h", "--help")), None)
    parts = parser.parse_args(sys.argv[1:first_option]).parts or PARTS
    if strange := set(parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(sorted(strange))}")
    WORK.mkdir(parents=True, exist_ok=True)
    status = 0
    for part in parts:
        path = WORK / f"{part}.json"
        path.unlink(missing_ok=True)
        command = ["pytest", "-q", str(Path(__file__).with_name(f"test_{part}.py")), f"--benchmark-json={path}"]
        options = sys.argv[first_option:] if first_option else []
        failed = subprocess.run([sys.executable, "-m", *command, "--benchmark-quiet", *options]).returncode
        status |= failed
        if not failed and path.exists() and path.stat().st_size and (rows := rows_of(path)):
            publish("measurements/speed.md", part, table(rows))
            if part == "decoding":
                draw(rows)
    return status


if __name__ == "__main__":
    raise SystemExit(main())
