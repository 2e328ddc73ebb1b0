"""A method of your own: Cui and Alwan's global peak alignment, built from the public kernels.

python peak_alignment.py MODEL AUDIO "WHAT IT SAYS" PROFILE
"""

import sys
from dataclasses import dataclass

import numpy as np

import fastadapt as fa
from fastadapt import kernels


@dataclass(frozen=True, kw_only=True)
class PeakAlignment(fa.Method):
    name = "peak-alignment"

    passes: int = 1
    peaks: int = 4  # below 4 kHz: 4 for an adult, 3 for a child

    def initialize(self, model, profile, speech):
        """Before the words are aligned: warp by the speaker's third peak over the model's."""
        found = np.concatenate([kernels.peaks(one.samples, model.front_end, count=self.peaks) for one in speech])
        if profile.report.frames or np.isnan(found).all():  # the first voiced speech settles the warp
            return profile
        warp = float(np.nanmedian(found[:, 2]) / model.describe()["reference_speakers"]["all"]["f3_hz"])
        return profile.with_transform(model, kernels.warp_matrix(model.front_end, warp), warp=warp)

    def estimate(self, base, profile, stats):
        """From the aligned frames: a bias and a variance scale for each class, on top of the warp."""
        matrix = kernels.warp_matrix(base.front_end, profile.warp)
        return profile.with_transform(base, matrix, *kernels.bias_and_scale(base, stats, matrix))


if __name__ == "__main__":
    model, audio, text, output = sys.argv[1:]
    profile = fa.adapt(model, audio, text, method=PeakAlignment())
    profile.save(output)
    print(profile.report)
