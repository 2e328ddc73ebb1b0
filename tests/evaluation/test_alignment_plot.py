import numpy as np
import pytest

from fastadapt.alignment.segments import MISSING, AlignedSegment, Annotation
from fastadapt.evaluation.plots import plot_alignment


@pytest.mark.parametrize("due", [0.0, 0.5, 1.0])
def test_missing_words_are_named_wherever_they_were_due(due, tmp_path):
    words = tuple(AlignedSegment(text, due, due, status=MISSING) for text in ("green", "frog"))
    audio = np.random.default_rng(0).normal(0, 0.1, 16000), 16000
    plot_alignment(tmp_path / "a.svg", audio, Annotation(words, (), 1.0, 0.0))
    assert "green frog" in (tmp_path / "a.svg").read_text()
