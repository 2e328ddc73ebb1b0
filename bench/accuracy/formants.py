"""The formants that `align --formants` gives, beside Praat's: on synthetic vowels, on real speech, and in speed."""

import time
import warnings
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import parselmouth

import fastadapt as fa
from bench.accuracy.synthetic_vowels import GROUPS, RATE, SECONDS, drawn
from bench.tasks import CORPORA, markdown, publish
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.warp import likeliest_warp, warp_scores
from fastadapt.alignment.formants import measured
from fastadapt.audio.reading import Recording
from fastadapt.corpus.corpus import CorpusEntry
from fastadapt.corpus.layouts import read_corpus
from fastadapt.model.ubm import Ubm
from fastadapt.support.arrays import Array

PAGE = "measurements/formats.md"
CEILINGS_HZ = {"men": 5000, "women": 5500, "children": 7000}  # Praat finds five formants below these in real speech.
TRIED_HZ = list(range(4500, 7501, 500))
CONTROL_HZ = 5500  # The control's one ceiling is this times the warp.
PITCH_BANDS_HZ = (90, 150, 200, 250, 300, 350)
VOWELS_PER_GROUP = 1000
SEED = 0  # The constants were fitted on seeds 100 and 101.


def burg(samples: Array, ceiling: float) -> Array:
    """Praat's F1 and F2 of a synthetic vowel: medians over its middle third."""
    track = parselmouth.Sound(samples.astype(float), RATE).to_formant_burg(0.01, 5, ceiling)
    moments = np.linspace(SECONDS / 3, 2 * SECONDS / 3, 9)
    return np.nanmedian([[track.get_value_at_time(n, moment) for n in (1, 2)] for moment in moments], axis=0)


def synthetic_table(model: fa.Model) -> str:
    """Each vowel is a recording of its own, so its warp is found from it alone. All are labelled AH."""
    rng = np.random.default_rng(SEED)
    ubm = Ubm.of(model)
    phones = (fa.AlignedSegment("AH", 0.0, SECONDS),)
    groups = np.repeat(list(GROUPS), VOWELS_PER_GROUP)
    pitches, errors = [], []
    for group in groups:
        vowel = drawn(group, rng)
        recording = Recording((vowel.samples, RATE), RATE)
        warp = likeliest_warp(warp_scores(ubm, [Speech.of(model.front_end, recording.read(0, SECONDS))]))
        ours = measured(fa.Alignment((), phones, SECONDS, 0.0, warps={"": warp}), recording, model).phones[0].formants
        ceilings = [min(CONTROL_HZ * warp, RATE / 2), GROUPS[group][2], *TRIED_HZ]
        found = np.array([ours[:2] or (np.nan, np.nan), *(burg(vowel.samples, ceiling) for ceiling in ceilings)])
        pitches.append(vowel.pitch)
        errors.append(abs(found / vowel.formants[:2] - 1))
    missed = ~(np.array(errors) <= 0.2).all(axis=2)
    bands = np.digitize(pitches, PITCH_BANDS_HZ)
    subsets = {group: groups == group for group in GROUPS}
    subsets |= {f"{low} to {high} Hz": bands == n for n, (low, high) in enumerate(pairwise(PITCH_BANDS_HZ), 1)}
    rows = []
    for name, chosen in subsets.items():
        # Hindsight picks Praat's best ceiling for each group within the subset.
        best = sum(missed[chosen & (groups == group), 3:].sum(axis=0).min() for group in GROUPS) / chosen.sum()
        ours, control, usual = missed[chosen, :3].mean(axis=0)
        medians = 100 * np.nanmedian(np.array(errors)[chosen], axis=0)[[0, 2]]
        shares = (f"{100 * share:.1f}" for share in (ours, usual, best, control))
        rows.append([name, str(chosen.sum()), *shares, *(f"{first:.1f}, {second:.1f}" for first, second in medians)])
    header = ["voices", "vowels", "ours", "Praat, usual", "Praat, best", "control", "our error", "Praat's error"]
    return markdown(header, rows)


def compared(model: fa.Model, utterances: Iterable[CorpusEntry], ceiling: float) -> tuple[Array, Array, Array, Array]:
    """Our F0 to F3 (vowels, 4) in Hz, Praat's, and our statuses. Last come the seconds of audio, and of CPU for us,
    for Praat's formants and for its pitch."""
    ours, theirs, statuses, seconds = [], [], [], np.zeros(4)
    for one in utterances:
        samples = one.load(RATE) / 32768
        alignment, recording = fa.align(model, (samples, RATE), one.text), Recording((samples, RATE), RATE)
        sound = parselmouth.Sound(samples.astype(float), RATE)
        clock = [time.process_time()]
        phones = measured(alignment, recording, model).phones
        clock.append(time.process_time())
        formants = sound.to_formant_burg(0.01, 5, ceiling)
        clock.append(time.process_time())
        pitch = sound.to_pitch()
        seconds += [recording.duration, *np.diff([*clock, time.process_time()])]
        for phone in phones:
            if phone.formants:
                at = (phone.start + phone.end) / 2
                ours.append([phone.pitch or np.nan, *phone.formants, np.nan][:4])
                theirs.append([pitch.get_value_at_time(at), *(formants.get_value_at_time(n, at) for n in (1, 2, 3))])
                statuses.append(phone.formant_status)
    return np.array(ours), np.array(theirs), np.array(statuses), seconds


def main() -> None:
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    model = fa.load_model("en-us")
    timit = read_corpus(CORPORA / "timit-sample").utterances
    children = read_corpus(CORPORA / "speechocean762" / "children_test").utterances
    untuned = sorted({one.speaker for one in children})[1::2]
    groups = {
        "men": [one for one in timit if one.speaker.startswith("m")],
        "women": [one for one in timit if one.speaker.startswith("f")],
        "children": [one for one in children if one.speaker in untuned][::2],
    }
    rows, total = [], np.zeros(4)
    for name, utterances in groups.items():
        ours, theirs, statuses, seconds = compared(model, utterances, CEILINGS_HZ[name])
        gaps = abs(ours - theirs)
        cells = (f"{a:.0f} ({b:.0f})" for a, b in np.nanpercentile(gaps, [50, 90], axis=0).T)
        apart = (gaps > 0.2 * theirs)[:, 1:3].any(axis=1)
        both, *shares = (f"{100 * share.mean():.0f}%" for share in (gaps[:, 0] >= 0, apart, statuses == "merged"))
        rows.append([name, str(len(gaps)), both, *cells, *shares])
        total += seconds
    header = ["speakers", "vowels", "pitch found by both", "pitch", "F1", "F2", "F3", "a fifth apart", "`merged`"]
    publish(PAGE, "formants", markdown(header, rows))
    header = ["our pitch and formants", "Praat's formants", "Praat's pitch"]
    publish(PAGE, "formants-speed", markdown(header, [[f"{1000 * cpu / total[0]:.1f}" for cpu in total[1:]]]))
    publish(PAGE, "formants-synthetic", synthetic_table(model))


if __name__ == "__main__":
    main()
