"""A named method backs off from speech that cannot support it, and says so once."""

import numpy as np
import pytest
import synthetic
from synthetic import RATE, adapt

import fastadapt as fa
from fastadapt.adaptation.methods import METHODS
from fastadapt.frontend.utterance import Utterance

TIME = np.arange(3 * RATE)
NOT_SPEECH = {
    "zeros": np.zeros(len(TIME)),
    "tone": 0.3 * np.sin(TIME / 9),
    "buzzer": 0.1 * (TIME / 97.3 % 1 - 0.5) * (TIME % 8000 < 5000) + synthetic.noise(3, 1e-3),
}


@pytest.mark.parametrize("kind", NOT_SPEECH)
def test_no_method_learns_from_what_is_not_speech(taught, kind):
    for name in METHODS.keys() - {"none", "vts"}:
        with pytest.warns(fa.FastAdaptWarning, match="too little voiced speech") as caught:
            profile = fa.adapt(taught, (NOT_SPEECH[kind], RATE), "sit", method=name)
        adapted = profile.apply(taught)
        assert len(caught) == 1 and profile.report.gain == 0 and adapted.feature_transform is None, name
        assert np.array_equal(adapted.mixtures.means, taught.mixtures.means), name


def test_the_published_form_learns_from_it_with_a_warning(model):
    with pytest.warns(fa.FastAdaptWarning) as caught:
        assert fa.adapt(model, (NOT_SPEECH["tone"], RATE), "sit", method="fmllr", published=True).report.gain > 10
    assert "uses it regardless" in str(caught[-1].message)


@pytest.mark.parametrize(
    "name",
    [
        "mllr:shape=full",
        "fmllr:shape=full:prior=0",
        "map:mean_prior=0:variance_prior=0",
        "gpaa:classes=32:class_frames=1:bias_prior=0:scale_prior=0",
    ],
)
def test_an_undetermined_system_backs_off_unless_published(model, child, name):
    fits = []
    for published, outcome in ((False, ", so "), (True, "may do harm")):
        with pytest.warns(fa.FastAdaptWarning, match=outcome) as caught:
            profile = adapt(model, child[:1], method=name, published=published)
        assert len(caught) == 1
        fits.append(synthetic.fit(model, child[9:], profile))
    assert fits[0] > max(fits[1], synthetic.fit(model, child[9:], adapt(model, child[:1], method="none")))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["mllr:shape=block", "fmllr", "basis-fmllr"])
def test_enough_speech_gets_no_note(model, child, name):
    assert not adapt(model, child, method=name).report.notes


@pytest.mark.filterwarnings("ignore::fastadapt.FastAdaptWarning")
def test_one_utterance_moves_a_full_transform_far_less_than_a_simpler_one(model):
    """The model already fits this voice, so all movement is noise."""
    said = synthetic.said(1.0, 120, 1)

    def movement(shape):
        means = adapt(model, said, method=f"mllr:shape={shape}").apply(model).mixtures.means
        return np.mean((means - model.mixtures.means) ** 2 * model.mixtures.precisions)

    assert movement("full") < movement("block") / 5


def melody(seed):
    """Five seconds of synthetic plucked notes in a voice's range."""
    random = np.random.default_rng(seed)
    notes = []
    while sum(map(len, notes)) < 5 * RATE:
        time = np.arange(random.integers(2400, 11200)) / RATE
        phase = 2 * np.pi * 130 * 2 ** (random.integers(13) / 12) * time
        notes.append(sum(np.sin(k * phase) / k for k in range(1, 9)) * np.exp(-6 * time) * -np.expm1(-50 * time))
    samples = 0.2 * np.concatenate(notes)
    return samples + random.normal(0, 1e-3, len(samples))


def test_notes_that_get_past_the_vad_teach_nothing_and_are_warned_of(model):
    passing = [samples for samples in map(melody, range(8)) if Utterance(32768 * samples, RATE).activity.has_speech]
    assert passing
    for samples in passing:
        with pytest.warns(fa.FastAdaptWarning, match="no voice at all"):
            profile = fa.adapt(model, (samples, RATE))
        assert (profile.report.frames, profile.warp) == (0, 1)
