import random
import re
import shutil
import subprocess

import numpy as np
import pytest
from conftest import need
from scipy import stats

from fastadapt.evaluation.scoring import Errors, bootstrap_interval, count_errors, matched_pairs, paired_speakers
from fastadapt.support.errors import InputError


def test_counts_add_and_ignore_case():
    errors = count_errors(["A", "it’s", "c", "d"], ["a", "IT'S", "x", "d", "e"]) + count_errors(["a"], [])
    assert (errors, errors.total, errors.rate) == (Errors(5, 1, 1, 1), 3, 60)
    assert count_errors([], ["a"]) == Errors(0, 0, 0, 1) and count_errors([], []).rate == 0


def test_against_sclite(tmp_path):
    need(shutil.which("sctk"), "NIST's sctk")
    rng = random.Random(0)
    pairs = [[rng.choices("abcdef", k=rng.randint(1, 12)) for _ in range(2)] for _ in range(1000)]
    pairs.append([list("abcxy"), list("xydef")])  # 5 substitutions, or for sclite 3 deletions and 3 insertions
    for side, name in enumerate(("ref", "hyp")):
        (tmp_path / name).write_text("".join(f"{' '.join(p[side])} (s_{n:04})\n" for n, p in enumerate(pairs)))
    command = "sctk sclite -r ref trn -h hyp trn -i spu_id -o pralign stdout"
    output = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    scores = re.findall(r"Scores: \(#C #S #D #I\) \d+ (\d+) (\d+) (\d+)", output)
    same = []
    for (reference, hypothesis), counts in zip(pairs, scores, strict=True):
        ours = count_errors(reference, hypothesis)
        theirs = Errors(len(reference), *map(int, counts))
        assert ours == theirs or ours.total < theirs.total
        same.append(ours == theirs)
    assert np.mean(same) > 0.98 and not same[-1]


def test_matched_pairs_is_the_paired_z_test():
    a, b = np.random.default_rng(0).poisson([[2.0], [1.7]], (2, 200))
    expected = 2 * stats.norm.sf(abs(stats.ttest_rel(a, b).statistic))
    assert matched_pairs(a, b) == matched_pairs(b, a) == pytest.approx(expected)


def test_matched_pairs_without_spread():
    assert matched_pairs([1, 2], [1, 2]) == matched_pairs([], []) == matched_pairs([5], [0]) == 1
    assert matched_pairs([1, 2, 3], [0, 1, 2]) == stats.binomtest(3, 3).pvalue
    with pytest.raises(InputError):
        matched_pairs([1, 2], [1])


@pytest.mark.parametrize(("speakers", "tolerance"), [(9, 1e-9), (30, 0.02)])
def test_paired_speakers_is_the_permutation_test(speakers, tolerance):
    a, b = np.random.default_rng(1).poisson([[20.0], [18.0]], (2, speakers))
    peer = stats.permutation_test((a - b,), np.mean, permutation_type="samples", random_state=0)
    assert paired_speakers(a, b) == pytest.approx(peer.pvalue, abs=tolerance)
    assert paired_speakers(a, a) == 1


def test_bootstrap_matches_the_binomial_interval():
    words = np.full(400, 10)
    errors = np.random.default_rng(0).binomial(words, 0.2)
    rate = errors.mean() * 10
    margin = 196 * np.sqrt(0.2 * 0.8 / 4000)
    assert bootstrap_interval(errors, words) == pytest.approx((rate - margin, rate + margin), abs=0.2)
    assert bootstrap_interval(errors, words) == bootstrap_interval(errors, words)


def test_bootstrap_resamples_whole_speakers():
    errors = np.arange(10)
    words = np.full(10, 10)
    speakers = np.repeat(list("abcdefghij"), 20).tolist()
    assert bootstrap_interval(errors.repeat(20), words.repeat(20), speakers) == bootstrap_interval(errors, words)
    with pytest.raises(InputError, match="no reference words"):
        bootstrap_interval([], [])
