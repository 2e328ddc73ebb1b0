"""The manual's commands and the example programs run as written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import synthetic

from fastadapt.corpus.layouts import read_corpus

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.M | re.S)


def run(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(command, cwd=folder, env={**os.environ, "PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_a_pages_examples_run(page, request, tmp_path):
    if page.name == "training.md":
        speakers = synthetic.crowd().by_speaker()
        synthetic.write_folder(
            tmp_path / "corpus", {name: [(u.audio, u.text) for u in speakers[name][:5]] for name in list(speakers)[::3]}
        )
        synthetic.write_lexicon(tmp_path / "lexicon.txt")
    else:
        request.getfixturevalue("en_us")
        corpus = read_corpus(request.getfixturevalue("corpora") / "speechocean762" / "children_enrol")
        kid = next(utterance for utterance in corpus.utterances if utterance.text == "KATE LOVES CHINA")
        (tmp_path / "speakers" / "kid").mkdir(parents=True)
        for name, utterance in (("kid", kid), ("next", corpus.by_speaker()[kid.speaker][-1])):
            soundfile.write(tmp_path / f"{name}.wav", *soundfile.read(utterance.audio))
            shutil.copy(tmp_path / f"{name}.wav", tmp_path / "speakers" / "kid")
            (tmp_path / "speakers" / "kid" / f"{name}.txt").write_text(utterance.text)
    blocks = BLOCK.findall(page.read_text())
    printed = [
        run(["sh", "-ec", code] if kind == "sh" else [sys.executable, "-c", code], tmp_path) for kind, code in blocks
    ]
    assert all(text.strip() for text in printed[:1])
    if page.name in ("recordings.md", "real-time.md"):
        assert "loves china" in "".join(printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.fixture
def example(child, tmp_path):
    for n, (audio, _) in enumerate(child[:3]):
        soundfile.write(tmp_path / f"{n}.wav", *audio)
    return lambda name, *arguments: run([sys.executable, ROOT / "examples" / name, *arguments], tmp_path).splitlines()


def test_adapt_and_decode(example, child, model_file):
    _, before, after = example("adapt_and_decode.py", "0.wav", child[0][1], "1.wav", model_file)
    assert after.split()[1:] == child[1][1].split() != before.split()[1:]


def test_live_captions(example, child, model_file, tmp_path):
    talk = np.concatenate([part for (samples, _), _ in child[:3] for part in (samples, synthetic.noise(1.3, 3e-4))])
    soundfile.write(tmp_path / "talk.wav", talk, synthetic.RATE)
    lines = example("live_captions.py", "talk.wav", model_file)
    assert len(lines) == 4 and "warp 1.2" in lines[2] and lines[2].endswith(child[2][1])


def test_the_reading_tutor_marks_a_misread_word(example, child, model_file):
    words = child[2][1].split()
    words[1] = "sheet" if not words[1].startswith("s") else "lawn"
    lines = example(
        "reading_tutor.py", model_file, "0.wav", child[0][1], "1.wav", child[1][1], "2.wav", " ".join(words)
    )
    assert lines[1] == child[1][1] and lines[2].split()[1] == f"[{words[1]}]" and lines[2].split()[3:] == words[3:]
