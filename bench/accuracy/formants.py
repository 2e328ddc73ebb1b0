"""The vowels' pitch and formants that `align --formants` gives, against Praat's at the same moments.

`python -m bench.accuracy.formants [POWER]` tries another power of the warp for the band.
"""

import sys
import warnings
from collections.abc import Iterable

import numpy as np
import parselmouth

import fastadapt as fa
from bench.tasks import CORPORA, markdown, publish
from fastadapt.alignment import formants as vowels
from fastadapt.corpus.corpus import CorpusEntry
from fastadapt.corpus.layouts import read_corpus
from fastadapt.support.arrays import Array

RATE = 16000
CEILINGS_HZ = {"men": 5000, "women": 5500, "children": 7000}  # Praat finds five formants below these.


def gaps(model: fa.Model, utterances: Iterable[CorpusEntry], ceiling: float) -> Array:
    """(vowels, 4) ours less Praat's, for F0 to F3 in Hz; NaN where either has none."""
    rows = []
    for one in utterances:
        samples = one.load(RATE) / 32768
        sound = parselmouth.Sound(samples.astype(float), RATE)
        formants = sound.to_formant_burg(maximum_formant=ceiling)
        pitch = sound.to_pitch()
        for phone in fa.align(model, (samples, RATE), one.text, formants=True).phones:
            if phone.formants:
                middle = (phone.start + phone.end) / 2
                theirs = [pitch.get_value_at_time(middle), *(formants.get_value_at_time(n, middle) for n in (1, 2, 3))]
                rows.append(np.subtract([phone.pitch or np.nan, *phone.formants], theirs))
    return np.array(rows)


def main() -> None:
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    if sys.argv[1:]:
        vowels.WARP_POWER = float(sys.argv[1])
    model = fa.load_model("en-us")
    timit = read_corpus(CORPORA / "timit-sample").utterances
    groups = {
        "men": [one for one in timit if one.speaker.startswith("m")],
        "women": [one for one in timit if one.speaker.startswith("f")],
        "children": read_corpus(CORPORA / "speechocean762" / "children_test").utterances[::10],
    }
    rows = []
    for name, utterances in groups.items():
        found = abs(gaps(model, utterances, CEILINGS_HZ[name]))
        cells = (f"{a:.0f} ({b:.0f})" for a, b in np.nanpercentile(found, [50, 90], axis=0).T)
        rows.append([name, str(len(found)), f"{100 * np.mean(found[:, 0] >= 0):.0f}%", *cells])
    header = ["speakers", "vowels", "pitch found by both", "pitch", "F1", "F2", "F3"]
    publish("measurements/formats.md", "formants", markdown(header, rows))


if __name__ == "__main__":
    main()
