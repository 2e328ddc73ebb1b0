"""en-us adapted by us and decoded by the real PocketSphinx, at its default settings and at tuned ones."""

import argparse
import hashlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import fastadapt as fa
from bench.tasks import BIGRAM, SPHINX_DICT, WORK, markdown, ocean, publish
from fastadapt.corpus.corpus import Utterance
from fastadapt.evaluation.scoring import Errors, count_errors

# Times the default language weights of its three passes, and the word insertion probability.
CANDIDATES = ((1.5, 1e-2), (2.0, 1e-2), (2.0, 1e-4), (2.5, 1e-2))


def sphinx_command(utterances: Sequence[Utterance], **options: object) -> list[str]:
    settings = json.dumps({"dict": str(SPHINX_DICT), "lm": str(BIGRAM), **options})
    return [
        sys.executable,
        str(Path(__file__).with_name("sphinx_decode.py")),
        settings,
        *(str(u.audio) for u in utterances),
    ]


def scored(utterances: Sequence[Utterance], lines: Sequence[str]) -> Errors:
    return sum(
        (count_errors(u.text.split(), line.split()) for u, line in zip(utterances, lines, strict=True)), Errors()
    )


def heard(utterances: Sequence[Utterance], folder: Path | None, **options: object) -> Errors:
    """PocketSphinx takes minutes, so what it said is kept, by the content of the model that it was given."""
    key = hashlib.sha256(repr(([u.id for u in utterances], sorted(options.items()))).encode())
    for file in sorted(folder.iterdir()) if folder else ():
        key.update(file.read_bytes())
    path = WORK / "pocketsphinx" / key.hexdigest()
    if not path.exists():
        command = sphinx_command(utterances, **options, **({"hmm": str(folder)} if folder else {}))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
    return scored(utterances, path.read_text().splitlines())


def tuned() -> dict[str, float]:
    """The best of a few settings for the unadapted model, on each child's last enrolment utterance."""
    sample = [said[-1] for said in ocean("children_enrol").by_speaker().values()]
    settings = [{"lw": 6.5 * n, "fwdflatlw": 8.5 * n, "bestpathlw": 9.5 * n, "wip": wip} for n, wip in CANDIDATES]
    return min(settings, key=lambda options: heard(sample, None, **options).total)


def errors(model: fa.Model, group: str, count: int, options: dict[str, float], jobs: int) -> Errors:
    enrol, test = (ocean(f"{group}_{part}").by_speaker() for part in ("enrol", "test"))

    def speaker(name: str) -> Errors:
        if not count:
            return heard(test[name], None, **options)
        said = enrol[name][:count]
        with tempfile.TemporaryDirectory() as scratch:
            profile = fa.adapt(model, [u.audio for u in said], [u.text for u in said])
            fa.export(model, profile, Path(scratch, "model"), format="sphinx-model")
            return heard(test[name], Path(scratch, "model"), **options)

    with ThreadPoolExecutor(jobs) as pool:
        return sum(pool.map(speaker, test), Errors())


def main(jobs: int = 2) -> None:
    model = fa.load_model("en-us", lexicon=SPHINX_DICT)
    best = tuned()
    rows = []
    label = f"tuned: lw {best['lw']:g}, wip {best['wip']:g}"
    for group, name, options in (("children", "default", {}), ("children", label, best), ("adults", "default", {})):
        found = [errors(model, group, n, options, jobs) for n in (0, 1, 10)]
        rows.append([group, f"PocketSphinx, {name}", *(f"{e.rate:.1f} ({e.insertions})" for e in found)])
    ours = fa.evaluate(model, ocean("children_enrol"), ocean("children_test"), lm=BIGRAM, utterances=[1, 10], jobs=jobs)
    rows.append(["children", "fastadapt, default", *(f"{row.wer:.1f} ({row.insertions})" for row in ours.rows)])
    publish(
        "results.md", "exports", markdown(["speakers", "decoder", "unadapted", "1 utterance", "10 utterances"], rows)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    main(parser.parse_args().jobs)
