"""A training run: its options, the surveyed corpus, the workers, and the checkpoint after each step."""

import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from fastadapt.corpus.corpus import Corpus
from fastadapt.frontend.features import with_dynamics
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model import store
from fastadapt.model.bank import KINDS
from fastadapt.model.model import Model
from fastadapt.model.topology import MAX_STATES
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError, listing, warn
from fastadapt.support.parallel import Map
from fastadapt.support.saving import cache_dir
from fastadapt.text.lexicon import Lexicon
from fastadapt.text.transcript import normalize, unknown_message, unknown_words
from fastadapt.training.data import Batch, batches, digest
from fastadapt.training.passes import Accumulators, PassSetup, mean_and_variance, shards, variance_floor

Progress = Callable[[str, int, int], None]  # It is given the step about to run, the steps done, and the steps in all.
Step = tuple[str, Callable[[Model], Model]]  # A label for progress, and what makes the next model.

_CHOICES = {
    "context": ("mono", "triphone"),
    "tying": ("state", "ptm"),
    "algorithm": ("baum-welch", "viterbi"),
    "sat": (None, *KINDS),
}
_MOST = {"gaussians": 512, "senones": 30_000}


@dataclass(frozen=True, kw_only=True)
class TrainingOptions:
    """The keyword options of `train`; docs/training.md describes them."""

    context: str = "mono"
    tying: str = "state"
    states: int | str | Mapping[str, int] = 3
    gaussians: int | None = None
    senones: int | None = None
    algorithm: str = "baum-welch"
    lda: bool = False
    flat_start: bool = False
    stress: bool = False
    phone_classes: Mapping[str, str] = field(default_factory=dict)
    sat: str | bool | None = None
    sat_classes: int = 1
    fixed_variances: bool = False
    bank: bool = False
    published: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "sat", "exact" if self.sat is True else self.sat or None)
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            require(value in choices, f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")
        states = self.states.values() if isinstance(self.states, Mapping) else [self.states]
        counts = [("states", count, MAX_STATES) for count in states if self.states != "auto"]
        counts += [(name, getattr(self, name), most) for name, most in _MOST.items() if getattr(self, name) is not None]
        for name, count, most in (*counts, ("sat_classes", self.sat_classes, 32)):
            usable = isinstance(count, int) and 0 < count <= most
            require(usable, f"{name} must be a whole number from 1 to {most}, not {count!r}")
        require(self.sat_classes == 1 or self.sat in ("exact", "inverse"), "sat_classes needs exact or inverse SAT")
        require(not self.published or self.sat or self.bank, "published changes SAT and the bank; add --sat or --bank")


@store.stored("Checkpoint")
@dataclass(frozen=True)
class Checkpoint:
    done: int
    model: Model
    carried: dict[str, Any]


def _survey(_: None, batch: Batch) -> tuple[Array, Array, tuple[str, ...]]:
    """Count, sum and squares (2, 1 + 2 D) of quiet and loud frames; the sum of cepstral means; the problems."""
    analysis = batch.analysis()
    sums = np.zeros((2, 1 + 2 * batch.front_end.dims))
    for features in filter(len, with_dynamics(batch.front_end, analysis.static, analysis.lengths)):
        x = features.astype(np.float64)
        low, high = np.percentile(x[:, 0], [5, 95])
        quiet = x[:, 0] <= low + 0.25 * (high - low)
        sums += np.array([quiet, ~quiet]) @ np.column_stack([np.ones(len(x)), x, x * x])
    means = np.append(np.count_nonzero(analysis.lengths), analysis.means.sum(axis=0, dtype=np.float64))
    return sums, means, analysis.problems


@dataclass
class Run:
    """The corpus as the steps see it. What they put in `carried` is saved with each checkpoint.

    Attributes:
        names, speakers: each speaker's id, and batches.
        shards: the same batches, grouped into the tasks of a pass.
        floor: (D,) the least variance.
        quiet, loud: (2, D) the mean and variance of the quiet frames, and of the others.
        name: the run's cache folder, which is the same for the same corpus, lexicon and options.
    """

    corpus: Corpus
    lexicon: Lexicon
    front_end: FrontEnd
    options: TrainingOptions
    map: Map
    carried: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._read()
        everything = [batch for group in self.speakers for batch in group]
        sums, means, problems = zip(*self.map(_survey, None, everything), strict=True)
        skipped = [problem for part in problems for problem in part]
        frames = [int(part[:, 0].sum()) for part in sums]
        require(sum(frames), f"{self.corpus.name}: no utterance is usable; {listing(skipped, 3)}")
        if skipped:
            warn(f"{self.corpus.name}: skipped {len(skipped)} unusable recordings: {listing(skipped)}")
        self.shards = shards(zip(everything, frames, strict=True))
        self.frames = sum(frames)
        total = np.sum(sums, axis=0)
        self.floor = variance_floor(mean_and_variance(total.sum(axis=0), 0.0)[1])
        self.quiet, self.loud = (np.array(mean_and_variance(part, 10 * self.floor)) for part in total)
        mean = np.sum(means, axis=0)
        self.initial_mean = tuple(mean[1:] / mean[0])
        tables = [
            getattr(self.lexicon, name).tobytes() for name in ("keys", "first", "offsets", "symbols", "log_probs")
        ]
        labels = (sorted(self.corpus.genders.items()), sorted(self.corpus.ages.items()), self.names)
        self.name = digest(self.options, self.lexicon.phones, tables, labels, [(b.key, b.words) for b in everything])
        self._reported: set[str] = set()

    def _read(self) -> None:
        """Sort the transcribed utterances into batches by speaker."""
        name = self.corpus.name
        if bare := [utterance.id for utterance in self.corpus.utterances if utterance.text is None]:
            warn(f"{name}: skipped {len(bare)} utterances without a transcript: {listing(bare)}")
        by_speaker = self.corpus.subset(lambda u: u.text is not None).by_speaker()
        spoken = ([(u, normalize(u.text or "", self.lexicon)) for u in said] for said in by_speaker.values())
        self.names = list(by_speaker)
        self.speakers = list(self.map(batches, self.front_end, spoken))
        self.sentences = [words for group in self.speakers for batch in group for words in batch.words]
        words = {word: None for sentence in self.sentences for word in sentence}
        if unknown := unknown_words(words, self.lexicon):
            warn(unknown_message(unknown, name) + ". The speech around them is still used")

    def setup(self, model: Model, *, soft: bool | None = None) -> PassSetup:
        """What the workers need to align with this model. `soft` overrules the options' algorithm."""
        soft = self.options.algorithm == "baum-welch" if soft is None else soft
        return PassSetup(
            self.name, digest(model.topology.context.tobytes(), model.topology.units.tobytes()), model, soft
        )

    def total(self, parts: Iterator[Accumulators]) -> Accumulators:
        """Add up a pass's results, and report once each utterance that did not align."""
        total = reduce(add, parts)
        remedy = "the audio is too short for the transcript; check that they belong together"
        require(total.statistics.frames, f"{self.corpus.name}: no utterance can be aligned: {remedy}")
        if fresh := sorted(set(total.failed) - self._reported):
            warn(f"{self.corpus.name}: skipped {listing(fresh, 50)}: {remedy}")
            self._reported.update(fresh)
        return total

    def _follow(self, model: Model) -> None:
        """Take up the model's features, which LDA changes. The cached cepstra still serve."""
        front = model.front_end
        if front.projection != self.front_end.projection:
            self.front_end = front
            self.floor = self.carried["floor"]
            self.shards = [tuple(replace(batch, front_end=front) for batch in shard) for shard in self.shards]
            self.speakers = [tuple(replace(batch, front_end=front) for batch in group) for group in self.speakers]

    def finish(self, model: Model, steps: Sequence[Step], progress: Progress) -> Model:
        """Take `model` through the steps, from where an interrupted run of the same training stopped."""
        folder = cache_dir() / "training" / self.name
        done = 0
        with suppress(InputError):
            saved = store.read(folder / "checkpoint", Checkpoint)
            done = saved.done
            model = saved.model
            self.carried = saved.carried
        for index, (label, step) in enumerate(steps[done:], done):
            progress(label, index, len(steps))
            self._follow(model)
            model = step(model)
            if index + 1 < len(steps):
                with suppress(InputError):  # Without a writable cache, training only loses the means to resume.
                    store.write(folder / "checkpoint", Checkpoint(index + 1, model, self.carried), cache=True)
        progress("done", len(steps), len(steps))
        shutil.rmtree(folder, ignore_errors=True)
        return model
