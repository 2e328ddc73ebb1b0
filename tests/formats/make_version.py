"""Write the tiny files of the current format version from synthetic speech. Those of a release are never made again."""

import json
from pathlib import Path

import numpy as np

import fastadapt as fa
from fastadapt.audio.synthesis import Voice
from fastadapt.corpus.corpus import Corpus
from fastadapt.evaluation.tasks import spoken, synthetic_task
from fastadapt.model.schema import VERSION

FOLDER = Path(__file__).parent
METHODS = ("auto", "fmllr", "mpaa")


def main():
    voices = enumerate([(0.95, 110), (1.0, 125), (1.15, 200)])
    corpus = Corpus("tiny", tuple(u for n, voice in voices for u in spoken(f"voice{n}", Voice(*voice), 6, n)))
    front = fa.FrontEnd(rate=8000, filters=12, high_hz=3800, cepstra=4, deltas=1)
    trained = fa.train(corpus, synthetic_task().lexicon, front_end=front, gaussians=1, states=1, sat=True, bank=True)
    children = Corpus("children", tuple(spoken("child", Voice(1.2, 240), 12, 5)))
    fa.adapt_group(trained, children, template="children").save(FOLDER / f"v{VERSION}.model")
    model = fa.load_model(FOLDER / f"v{VERSION}.model")
    features = np.sin(np.arange(2 * front.dims, dtype=np.float32)).reshape(2, -1)
    (said,) = spoken("child", Voice(1.2, 240), 1, 9)
    profiles = {}
    for method in METHODS:
        profile = fa.adapt(model, said.audio, said.text, method=method)
        profile.save(FOLDER / f"v{VERSION}-{method}.profile")
        adapted = profile.apply(model)
        scores = adapted.mixtures.score(adapted.transformed(features))
        profiles[method] = {"warp": profile.warp, "filter_warp": adapted.filter_warp, "scores": scores.tolist()}
    (FOLDER / f"v{VERSION}.json").write_text(json.dumps({"model": model.describe(), "profiles": profiles}) + "\n")


if __name__ == "__main__":
    main()
