import numpy as np
import pytest
import synthetic

import fastadapt as fa
from fastadapt.evaluation.profile_plot import moved_vowels


@pytest.mark.parametrize("method", ["auto", "mllr", "fmllr", "vtln"])
def test_a_childs_formants_are_shown_higher_whatever_the_profile_changes(model, child, method):
    before, after = moved_vowels(model, synthetic.adapt(model, child[:8], method=method).apply(model))
    assert 1.08 < np.median(after.formants / before.formants) < 1.4


def test_a_profile_is_drawn_and_says_when_its_model_is_needed(model, child, tmp_path):
    profile = synthetic.adapt(model, child[:1])
    profile.plot(tmp_path / "whole.svg", model)
    with pytest.warns(fa.FastAdaptWarning, match="only the warp"):
        profile.plot(tmp_path / "warp.svg")
    assert ["vowel space" in (tmp_path / name).read_text() for name in ("whole.svg", "warp.svg")] == [True, False]
    assert (tmp_path / "whole.svg").read_text().count(", predicted") == 3  # once in each panel's legend
