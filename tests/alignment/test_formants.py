"""The formants of aligned vowels, and the kernel that finds their poles."""

import numpy as np
import pytest
import soxr
from conftest import need
from oracles import poles as oracle

import fastadapt as fa
from fastadapt._ext.poles import poles
from fastadapt.alignment.formants import measured
from fastadapt.audio import synthesis
from fastadapt.audio.reading import Recording
from fastadapt.audio.synthesis import FORMANTS, Voice, vowel

pytestmark = [pytest.mark.kernel, pytest.mark.filterwarnings("error::RuntimeWarning")]
RATE = 16000
MAN, WOMAN, CHILD = Voice(1.0, 110), Voice(1.17, 200), Voice(1.35, 260)


def measure(model, samples, *, label="AH", warp=1.0, rate=RATE, span=(0.0, 0.3), words=(), **fields):
    phone = fa.AlignedSegment(label, *span, **fields)
    alignment = fa.Alignment(words, (phone,), len(samples) / rate, 0.0, warps={phone.speaker: warp})
    return measured(alignment, Recording((samples, rate), model.front_end.rate), model).phones[0]


@pytest.mark.parametrize("order", [1, 5, 10, 32])
def test_the_poles_are_the_oracles(order):
    correlations = np.fft.irfft(np.random.default_rng(order).random((50, 65)) ** 6)[:, : order + 1].copy()
    for found, row in zip(poles(correlations), correlations, strict=True):
        gaps = abs(found[:, None] - oracle.poles(row))
        assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 1e-6


def test_any_correlations_give_stable_poles():
    odd = np.array([0.0, 1.0, -1.0, np.nan, np.inf, 1e308, 1e-320])
    rows = [
        odd[:, None].repeat(11, axis=1),
        np.cos(np.arange(11))[None],
        np.random.default_rng(0).choice(odd, (99, 11)),
    ]
    assert (abs(poles(np.concatenate(rows))) < 1.001).all()
    assert poles(np.zeros((0, 11))).shape == (0, 10)
    for width in (0, 1, 34):
        with pytest.raises(ValueError, match="order"):
            poles(np.ones((1, width)))


@pytest.mark.parametrize("voice", [MAN, WOMAN, CHILD])
@pytest.mark.parametrize("phone", FORMANTS)
def test_the_formants_of_synthetic_vowels_are_found_though_the_warp_is_wrong(en_us, phone, voice):
    for error in (0.87, 1.0, 1.15):
        found = measure(en_us, vowel(voice, phone, 0.3), warp=voice.warp * error)
        assert (abs(np.divide(found.formants, FORMANTS[phone]) / voice.warp - 1) < [0.12, 0.05, 0.05]).all()
        assert found.formant_status == "ok" and found.pitch == pytest.approx(voice.pitch, rel=0.1)


def test_a_wrong_label_changes_nothing(en_us):
    samples = vowel(WOMAN, "IY", 0.3)
    assert len({measure(en_us, samples, label=label).formants for label in FORMANTS}) == 1


def moved(monkeypatch, formants):
    monkeypatch.setitem(synthesis._SOUNDS, "UW", [(0.14, *formants, 1, 0, 3000)])
    return vowel(MAN, "UW", 0.3)


@pytest.mark.parametrize("second", range(700, 2001, 260))
def test_a_fronted_vowel_is_found_where_it_is(en_us, monkeypatch, second):
    found = measure(en_us, moved(monkeypatch, (370, second, 2400)), label="UW")
    assert found.formants[1] == pytest.approx(second, rel=0.03)


def test_two_formants_on_one_peak_are_merged(en_us, monkeypatch):
    assert measure(en_us, moved(monkeypatch, (370, 2000, 2020))).formant_status == "merged"


@pytest.mark.parametrize("voice", [MAN, CHILD])
@pytest.mark.parametrize("phone", ["IY", "AE", "AO"])
def test_narrow_band_audio_keeps_its_first_two_formants(en_us, phone, voice):
    found = measure(en_us, soxr.resample(vowel(voice, phone, 0.3), RATE, 8000), rate=8000, warp=voice.warp)
    np.testing.assert_allclose(np.divide(found.formants[:2], voice.warp), FORMANTS[phone][:2], rtol=0.12)


@pytest.mark.parametrize(
    ("speaker", "channel", "span", "status"),
    [
        ("B", 0, (0.2, 0.5), "overlap"),
        ("B", None, (0.2, 0.5), "overlap"),
        ("B", 1, (0.2, 0.5), "ok"),
        ("A", 0, (0.0, 0.3), "ok"),
        ("B", 0, (0.3, 0.5), "ok"),
        ("B", 0, (0.2, 0.2), "ok"),
    ],
)
def test_only_another_speakers_word_on_the_same_channel_overlaps(en_us, speaker, channel, span, status):
    word = fa.AlignedSegment("yes", *span, speaker=speaker, channel=channel)
    assert measure(en_us, vowel(MAN, "AA", 0.5), words=(word,), speaker="A", channel=0).formant_status == status


def test_digital_silence_has_no_formants(en_us):
    found = measure(en_us, np.zeros(RATE, np.float32))
    assert (found.pitch, found.formants, found.formant_status) == (None, (), "")


@pytest.mark.parametrize("span", [(0.0, 0.3), (0.0, 0.001), (0.299, 0.3)])
def test_odd_audio_gives_ascending_finite_formants_or_none(en_us, span):
    clean = vowel(MAN, "AA", 0.3)
    ticks = np.arange(len(clean))
    for samples in (np.sign(clean), 1e-6 * clean, np.sin(0.3 * ticks), np.full(len(clean), 0.5), 1.0 * (ticks == 2400)):
        found = measure(en_us, samples.astype(np.float32), span=span)
        assert (np.diff([0, *found.formants, RATE / 2]) >= 0).all()
        assert bool(found.formants) == bool(found.formant_status)


@pytest.mark.filterwarnings("ignore::fastadapt.FastAdaptWarning")
def test_formants_and_pitch_agree_with_praats(en_us, corpora):
    parselmouth = pytest.importorskip("parselmouth")
    paths = sorted(corpora.glob("timit-sample/*/*-sa1.flac"))
    need(paths, "the TIMIT sample")
    gaps = []
    for path in paths[1::2]:
        sound = parselmouth.Sound(str(path))
        formants = sound.to_formant_burg(maximum_formant=5500 if path.parent.name[0] == "f" else 5000)
        pitch = sound.to_pitch()
        for phone in fa.align(en_us, path, transcript=path.with_suffix(".lab"), formants=True).phones:
            if phone.pitch:
                middle = (phone.start + phone.end) / 2
                theirs = [pitch.get_value_at_time(middle), *(formants.get_value_at_time(n, middle) for n in (1, 2, 3))]
                gaps.append(np.subtract([phone.pitch, *phone.formants], theirs))
    assert len(gaps) > 40 and (np.nanmedian(np.abs(gaps), axis=0) < [4, 35, 45, 70]).all()
