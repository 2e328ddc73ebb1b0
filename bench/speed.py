"""The tables of docs/performance.md. Run it on an idle machine. The exit status is 1 if a target is missed."""

import argparse
import json
from dataclasses import asdict

from bench import kernels, pipelines, scaling
from bench.tasks import WORK, publish
from bench.timing import Row, table

TIMED = ["kernels", *pipelines.PARTS]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(TIMED)}, scaling; the others keep their last rows")
    parts = parser.parse_args().parts or [*TIMED, "scaling"]
    folder = WORK / "speed"
    folder.mkdir(parents=True, exist_ok=True)
    for part in filter(TIMED.__contains__, parts):
        found = kernels.rows() if part == "kernels" else pipelines.rows(part)
        (folder / part).write_text(json.dumps([asdict(row) for row in found]))
    rows = [Row(**row) for part in TIMED if (folder / part).exists() for row in json.loads((folder / part).read_text())]
    publish("performance.md", "speed", table(rows))
    if "scaling" in parts:
        scaling.publish_table()
    raise SystemExit(not all(row.met for row in rows))
