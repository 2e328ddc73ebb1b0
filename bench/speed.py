"""The tables of docs/performance.md. Run it on an idle machine. The exit status is 1 if a target is missed."""

import argparse
import json
import os
import subprocess
import sys
from dataclasses import asdict

from bench import decoding, kernels, pipelines, scaling
from bench.tasks import WORK, publish
from bench.timing import Row, table
from fastadapt._ext.gaussians import instruction_set

TIMED = ["kernels", *pipelines.PARTS]
OTHERS = {"curves": decoding.publish_curves, "scaling": scaling.publish_table}
# A processor with AVX-512 runs each part again as one without it would, BLAS included.
AVX2 = {"FASTADAPT_SIMD": "avx2", "OPENBLAS_CORETYPE": "Haswell"}
FOLDER = WORK / "speed"


def measure(part: str) -> None:
    found = kernels.rows() if part == "kernels" else pipelines.rows(part)
    FOLDER.mkdir(parents=True, exist_ok=True)
    (FOLDER / f"{part}.{instruction_set()}").write_text(json.dumps([asdict(row) for row in found]))


def measured(level: str) -> list[Row]:
    files = [FOLDER / f"{part}.{level}" for part in TIMED]
    return [Row(**row) for file in files if file.exists() for row in json.loads(file.read_text())]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join([*TIMED, *OTHERS])}; the rest keep their last rows")
    parts = parser.parse_args().parts or [*TIMED, *OTHERS]
    if strange := set(parts) - {*TIMED, *OTHERS}:
        parser.error(f"there is no part {', '.join(sorted(strange))}")
    level = instruction_set()
    for part in filter(TIMED.__contains__, parts):
        measure(part)
        if level == "avx512":
            code = f"from bench.speed import measure; measure({part!r})"
            subprocess.run([sys.executable, "-c", code], env=os.environ | AVX2, check=True)
    rows = measured(level)
    if rows:
        publish("performance.md", "speed", table(rows, level, measured("avx2") if level == "avx512" else ()))
    for part in filter(OTHERS.__contains__, parts):
        OTHERS[part]()
    raise SystemExit(not all(row.met for row in rows))
