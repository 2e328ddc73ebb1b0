from dataclasses import replace

import numpy as np
import pytest

import fastadapt as fa
from fastadapt.adaptation.profile import Profile, Report
from fastadapt.model import rounded, store
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.statistics import Posteriors, Statistics
from fastadapt.support.errors import InputError


def statistics(streams, densities=64, frames=400):
    rng = np.random.default_rng(0)
    means = rng.normal(50, 3, (3, densities, sum(streams)))
    weights = rng.dirichlet(np.ones(densities), (9, len(streams)))
    mixtures = Mixtures(means, np.ones_like(means), weights, np.arange(9) // 3, streams)
    features = rng.normal(50, 3, (frames, sum(streams))).astype(np.float32)
    index = np.arange(frames, dtype=np.int32)
    return Statistics.accumulate(mixtures, features, Posteriors(index, index % 9, np.ones(frames, np.float32)))


def stored(stats, folder):
    Profile("0", Report("auto"), statistics=stats).save(folder / "a.profile")
    return fa.load_profile(folder / "a.profile").statistics


@pytest.mark.parametrize("frames", [2, 400, 40_000])
def test_means_and_deviations_come_back_within_a_part_of_their_standard_error(tmp_path, frames):
    stats = statistics((4, 4, 4), frames=frames)
    back = stored(stats, tmp_path)
    assert back.frames == pytest.approx(stats.frames, rel=1e-12)
    for name in "counts", "weights":
        np.testing.assert_allclose(getattr(back, name), getattr(stats, name), rtol=0.02, atol=rounded.LEAST_COUNT)

    def moments(one):
        counts = one.counts.transpose(0, 2, 1).repeat(4, axis=2)[used]
        means = one.sums[used] / counts
        return counts, means, np.sqrt(np.abs(one.squares[used] / counts - means**2))

    used = (stats.counts >= rounded.LEAST_COUNT).transpose(0, 2, 1).repeat(4, axis=2)
    (counts, *exact), (_, *found) = moments(stats), moments(back)
    assert 0 < np.max(np.abs(np.subtract(exact, found)) * np.sqrt(counts)) < 0.7 * 3 * rounded.STEP


@pytest.mark.parametrize(("streams", "densities"), [((4, 4, 4), 32), ((2, 6, 4), 64), ((4, 5), 64)])
def test_other_statistics_are_stored_exactly(tmp_path, streams, densities):
    stats = statistics(streams, densities)
    back = stored(stats, tmp_path)
    assert all(np.array_equal(value, getattr(back, name)) for name, value in vars(stats).items())


def test_wild_rounded_statistics_are_refused(tmp_path):
    good = rounded.rounded(statistics((4, 4)))
    for change in {"counts": good.counts - 1}, {"spread": good.spread * np.nan}, {"means": good.means[1:]}:
        store.write(tmp_path / "a.profile", Profile("0", Report("auto"), statistics=replace(good, **change)))
        with pytest.raises(InputError, match="damaged profile"):
            fa.load_profile(tmp_path / "a.profile")


def test_an_en_us_profile_of_real_speech_is_small_and_continues(en_us, corpora, tmp_path):
    files = sorted((corpora / "timit-sample" / "falk0").glob("*.flac"))[:2]
    first, second = ((file, file.with_suffix(".lab").read_text()) for file in files)
    profile = fa.adapt(en_us, *first)
    profile.save(tmp_path / "a.profile")
    assert (tmp_path / "a.profile").stat().st_size < 150_000
    continued = (fa.adapt(en_us, *second, profile=start) for start in (profile, tmp_path / "a.profile"))
    exact, found = (each.apply(en_us).mixtures.means for each in continued)
    assert np.abs(found - exact).mean() < 0.02 * np.abs(exact - profile.apply(en_us).mixtures.means).mean()
