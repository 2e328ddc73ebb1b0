"""The manual's commands and the example programs run as written, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
import soundfile
import synthetic
from markdown_it import MarkdownIt

from fastadapt.corpus.layouts import read_corpus

ROOT = Path(__file__).parents[1]
PAGES = sorted((ROOT / "docs").glob("*.md"))
# Hidden folders and build products hold other people's pages, and copies of ours.
FOLDERS = [
    path for path in ROOT.glob("[!.]*") if path.name not in ("build", "dist") and not (path / "pyvenv.cfg").exists()
]
MARKDOWN = sorted([*ROOT.glob("*.md"), *(page for folder in FOLDERS for page in folder.rglob("*.md"))])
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


def test_the_readme_runs_without_a_corpus(en_us, tmp_path):
    readme = (ROOT / "README.md").read_text()
    (_, program), (_, commands) = BLOCK.findall(readme)
    assert f"```text\n{run([sys.executable, '-c', program], ROOT)}```" in readme

    shutil.copytree(ROOT / "fastadapt" / "samples", tmp_path, dirs_exist_ok=True)
    for name, sample in ("me", "enrol/child/frog"), ("next", "test/child/book"):
        soundfile.write(tmp_path / f"{name}.wav", *soundfile.read(tmp_path / f"{sample}.flac"))
    (tmp_path / ".venv" / "bin").mkdir(parents=True)
    (tmp_path / ".venv" / "bin" / "activate").touch()
    printed = run(["sh", "-ec", commands], tmp_path)
    rates = dict(re.findall(r"^(none|auto) +\S+ +\S+ +(\S+)", printed, re.M))
    assert "read a book" in printed and float(rates["auto"]) < float(rates["none"]) / 2


def test_importing_an_unbuilt_tree_says_what_to_do(tmp_path):
    shutil.copytree(ROOT / "fastadapt", tmp_path / "fastadapt", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    with pytest.raises(AssertionError, match="not compiled for this Python; run pip install -e"):
        run([sys.executable, "-S", "-c", "import fastadapt"], tmp_path)


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def anchors(page):
    """As GitHub names headings: in lower case, without punctuation, and numbered if they repeat."""
    titles = [text.children for tag, text in pairwise(tokens(page)) if tag.type == "heading_open"]
    names = [
        re.sub(r"[^\w -]", "", "".join(part.content for part in title)).lower().replace(" ", "-") for title in titles
    ]
    return {f"{name}-{names[:n].count(name)}" if name in names[:n] else name for n, name in enumerate(names)}


def broken_links(page):
    for part in (part for token in tokens(page) for part in token.children or ()):
        link = unquote(part.attrs.get("href") or part.attrs.get("src") or "")
        url = urlsplit(link)
        target = page.parent / url.path if url.path else page
        if not url.scheme and (not target.exists() or (url.fragment and url.fragment not in anchors(target))):
            yield link


@pytest.mark.parametrize("page", MARKDOWN, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    assert list(broken_links(page)) == []


def test_broken_links_are_found(tmp_path):
    (page := tmp_path / "a.md").write_text(
        "# It's `auto`\n# It's `auto`\n```sh\n# comment [x](code.md)\n```\n"
        "[a](#its-auto) [b](a.md#its-auto-1) [c](https://example.org/#x)\n"
        "[d](#comment) [e](a.md#gone) ![f](gone.png) [g][ref]\n\n[ref]: gone.md\n"
    )
    assert list(broken_links(page)) == ["#comment", "a.md#gone", "gone.png", "gone.md"]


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
