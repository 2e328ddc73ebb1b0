"""Comparing methods on a corpus."""

from collections.abc import Callable, Sequence
from typing import Any

from fastadapt.adaptation.method import Method
from fastadapt.api.inputs import LanguageLike, as_corpus, required_decoder
from fastadapt.corpus.corpus import Corpus
from fastadapt.evaluation.experiment import Experiment
from fastadapt.evaluation.noise import Noise
from fastadapt.evaluation.results import Evaluation
from fastadapt.formats.loading import ModelLike, as_model
from fastadapt.support import parallel
from fastadapt.support.arrays import require
from fastadapt.support.files import PathLike
from fastadapt.support.parallel import one_core
from fastadapt.text.dictionary import LexiconLike


@one_core
def evaluate(
    model: ModelLike,
    enrol: PathLike | Corpus,
    test: PathLike | Corpus,
    *,
    lm: LanguageLike | None = None,
    lexicon: LexiconLike | None = None,
    methods: Sequence[str | Method] = ("auto",),
    utterances: Sequence[int | str] = (1, 5, 10),
    draws: int = 1,
    unsupervised: bool = False,
    snr: float | None = None,
    noise: PathLike | None = None,
    reverb: float | None = None,
    telephone: bool = False,
    jobs: int | None = None,
    run_commands: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
    **search: Any,
) -> Evaluation:
    """Adapt to each speaker of `enrol`, and count the errors on that speaker's part of `test`.

    Args:
        methods: Methods, or names with any options after colons, as in "mllr:shape=full". "none" is always run.
        utterances: how many of each speaker's first enrolment utterances to use; "all" for all.
        draws: adapt afresh on this many successive runs of that many utterances, as far as a speaker has them,
            and deal the test utterances out among them.
        unsupervised: ignore the enrolment transcripts.
        snr: add noise to all the speech at this signal-to-noise ratio in dB.
        noise: a recording of it, or "white", "pink" (the default), "hum", or "babble" of the other speakers.
        reverb: hear all the speech from 2 m, in a simulated room with this reverberation time (RT60) in seconds.
        telephone: pass all the speech through a line of 300 to 3400 Hz.
        progress: called with a speaker, the speakers done and the speakers in all.

    The other arguments are those of `Recognizer` and `train`.
    """
    require(snr is not None or noise is None, "noise needs a signal-to-noise ratio; give --snr (snr= in Python)")
    model = as_model(model, lexicon)
    corpora = as_corpus(enrol, run_commands), as_corpus(test, run_commands)
    room = None
    if snr is not None or reverb is not None or telephone:
        everyone = corpora[0].utterances + corpora[1].utterances
        rate = model.front_end.rate
        room = Noise(noise or "pink", snr, rate, reverb=reverb, telephone=telephone, utterances=everyone)
    experiment = Experiment(
        model,
        required_decoder(model, lm, **search),
        methods.split(",") if isinstance(methods, str) else [methods] if isinstance(methods, Method) else methods,
        [utterances] if isinstance(utterances, int | str) else utterances,
        unsupervised,
        room,
        draws=draws,
    )
    with parallel.threads(jobs) as workers:
        return experiment.run(*corpora, workers, progress or (lambda *_: None))
