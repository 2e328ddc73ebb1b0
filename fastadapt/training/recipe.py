"""The steps of training in their order: monophones, triphones, what adaptation needs, and the final checks."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from fastadapt.corpus.check import lexicon_for
from fastadapt.corpus.corpus import Corpus
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.model import Model
from fastadapt.model.statistics import reestimate_transitions
from fastadapt.model.topology import NAMES, Topology, classify
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import FastAdaptWarning, InputError, listing, warn
from fastadapt.support.parallel import Map
from fastadapt.text.language import LanguageModel
from fastadapt.text.lexicon import Lexicon
from fastadapt.text.transcript import guesses_message
from fastadapt.training import sat
from fastadapt.training.bank import add_bank
from fastadapt.training.bootstrap import MAX_ROUGH_UTTERANCES, Guided, borrowed, broad_classes, in_pieces, is_long
from fastadapt.training.lda import projected
from fastadapt.training.passes import Accumulators, expect, grow, maximize, one_gaussian_each, tie_by_phone
from fastadapt.training.reference import add_basis, add_references, add_voice
from fastadapt.training.run import Progress, Run, Step, TrainingOptions
from fastadapt.training.tying import MAX_TRIPHONE_PHONES, tie_states

_FIRST_PASSES = 6  # Monophones get this many passes with one Gaussian, the flat start's two included.
_PASSES_PER_SIZE = 3  # This many passes follow each doubling of the Gaussians.
_LAST_PASSES = 2
# A codebook grows to this many Gaussians by default, for each context and tying.
_GAUSSIANS = {("mono", "state"): 16, ("triphone", "state"): 16, ("mono", "ptm"): 64, ("triphone", "ptm"): 128}
_SEED_GAUSSIANS = 8  # Tying starts from monophones with this many Gaussians a state.
_ROUGH_GAUSSIANS = 2  # A model that cuts long recordings has this few, because more would learn a wrong cut.
_STATE_SECONDS = 0.025  # With states="auto", a phone gets a state for each so much of its mean duration.
_AUTO_STATES_RANGE = (2, 6)
_MAX_FLOORED_SHARE = 0.2  # Training warns if more of the variances lie on their floor.


def _monophones(lexicon: Lexicon, options: TrainingOptions) -> Topology:
    """The lexicon's phones and silence, each with the number of states that the options give it."""
    phones = lexicon.phones
    if not (silence := next((phone for phone in phones if phone.upper() == "SIL"), None)):
        phones = (*phones, silence := "SIL")
    topology = Topology.monophones(phones, [1] * len(phones), phones.index(silence))
    classes = classify(topology, np.ones(len(phones)), np.ones(len(phones)), options.phone_classes)
    if not isinstance(states := options.states, Mapping):
        count = states if isinstance(states, int) else 3
        return Topology.monophones(phones, [count] * len(phones), topology.silence)
    if strange := set(states) - {*phones, *NAMES}:
        raise InputError(f"states: {listing(strange)} is neither a phone nor one of {', '.join(NAMES)}")
    counts = [states.get(phone, states.get(NAMES[kind], 3)) for phone, kind in zip(phones, classes, strict=True)]
    return Topology.monophones(phones, counts, topology.silence)


def _fitted_states(model: Model) -> Topology:
    """Monophones whose number of states follows their mean duration in this model, as in Bakis's HMMs.

    Silence gets one: where phones fit their sounds loosely, its outer states come to hold the edges of words.
    """
    topology = model.topology
    seconds = np.bincount(model.senone_states[0], topology.stays) / model.front_end.frame_rate
    counts = np.clip(np.round(seconds / _STATE_SECONDS), *_AUTO_STATES_RANGE).astype(int)
    counts[topology.silence] = 1
    return Topology.monophones(topology.phones, counts.tolist(), topology.silence)


def _flat(run: Run, topology: Topology) -> Model:
    """A model whose silence has the Gaussian of the corpus's quiet frames, and all other states that of the rest."""
    front = run.front_end
    silent = topology.senone_states(topology.senones)[0] == topology.silence
    return Model(
        front_end=replace(front, initial_mean=run.initial_mean),
        topology=topology,
        mixtures=one_gaussian_each(*np.where(silent[:, None], run.quiet[:, None], run.loud[:, None])),
        lexicon=run.lexicon,
        info={"training_speakers": len(run.names), "training_seconds": round(run.frames / front.frame_rate)},
    )


def reestimated(run: Run, model: Model, *, gaussians: int = 0) -> Model:
    """One pass over the corpus, after growing each codebook toward `gaussians`."""
    if gaussians and model.occupancy is not None:
        model = replace(model, mixtures=grow(model.mixtures, model.occupancy, gaussians))
    return _updated(run, model, run.map(expect, run.setup(model), run.shards))


def _from_flat(run: Run, model: Model) -> Model:
    """From a flat start all paths tie, so even Viterbi training begins with forward-backward.

    Each frame is then spread over dozens of states, and a batch at a time is as much as memory should hold.
    """
    batches = ((batch,) for shard in run.shards for batch in shard)
    return _updated(run, model, run.map(expect, run.setup(model, soft=True), batches))


def _seeded(run: Run, guide: Model, model: Model) -> Model:
    """A first pass in which a `guide` borrowed from English aligns the speech."""
    return _updated(run, model, run.map(expect, Guided(**vars(run.setup(model)), guide=guide), run.shards))


def _updated(run: Run, model: Model, parts: Iterator[Accumulators]) -> Model:
    """The M step, from the results of the E step on each shard."""
    total = run.total(parts)
    stats = total.statistics
    assert stats.transitions is not None
    return replace(
        model,
        topology=reestimate_transitions(model.topology, stats.transitions),
        mixtures=maximize(model.mixtures, stats, run.floor),
        occupancy=np.bincount(stats.senones, stats.weights.sum(axis=(1, 2)), len(model.mixtures.codebook)),
        info={**model.info, "log_likelihood": total.log_likelihood / stats.frames},
    )


def _growth(run: Run, label: str, size: int, most: int) -> list[Step]:
    """The passes that double the Gaussians of each codebook from `size` up to `most`."""
    steps: list[Step] = []
    while size < most:
        size = min(2 * size, most)
        passes = [partial(reestimated, run, gaussians=size), *[partial(reestimated, run)] * (_PASSES_PER_SIZE - 1)]
        steps += [(f"{label}, {size} Gaussians", step) for step in passes]
    return steps


def _acoustic_steps(run: Run, states: int, guide: Model | None) -> list[Step]:
    """The steps from a flat model to the speaker-independent one. A phone has at most `states` states."""
    options = run.options
    again = partial(reestimated, run)
    most = options.gaussians or _GAUSSIANS[options.context, options.tying]
    tied = options.tying == "ptm"
    plain = options.context == "mono"
    size = most if plain else _SEED_GAUSSIANS
    if tied:
        size = max(min(_SEED_GAUSSIANS, most // states), 1)
    steps: list[Step] = [("flat start", partial(_from_flat, run))] * 2
    if guide:
        steps = [("start from en-us", partial(_seeded, run, guide))]
    steps += [("monophones", again)] * (_FIRST_PASSES - 2)
    lda: list[Step] = [("LDA and MLLT", partial(projected, run)), *[("projected features", again)] * 2]
    if options.lda and (plain or tied):  # Otherwise the tied triphone states are the better classes.
        steps += _growth(run, "monophones", 1, min(size, _SEED_GAUSSIANS)) + lda
    steps += _growth(run, "monophones", 1, size)
    if tied:
        steps += [("tied codebooks", tie_by_phone), ("tied codebooks", again)]
        steps += _growth(run, "tied codebooks", size * states, most)
    if not plain:
        steps += [("state tying", partial(tie_states, run))] + [("triphones", again)] * _PASSES_PER_SIZE
        steps += [] if tied else lda * options.lda + _growth(run, "triphones", 1, most)
    return steps + [("last passes", again)] * _LAST_PASSES


def _adaptation_steps(run: Run) -> list[Step]:
    options = run.options
    steps: list[Step] = [("reference speakers", partial(add_references, run))]
    steps += [("speaker adaptive training", partial(sat.sat_pass, run))] * (sat.PASSES if options.sat else 0)
    steps += [("basis of transforms", partial(add_basis, run)), ("typical voice", partial(add_voice, run))]
    return steps + [("speaker bank", partial(add_bank, run))] * options.bank


def floored_variances(model: Model, floor: Array) -> tuple[int, int]:
    """How many variances in use lie on the `floor` (D,), and how many there are, SAT's included."""
    used = model.mixtures.per_dimension(model.mixtures.usage) > 0
    sets = [mixtures for mixtures in (model.mixtures, model.canonical) if mixtures is not None]
    floored = sum(int(np.sum(used & (mixtures.variances <= 1.001 * floor))) for mixtures in sets)
    return floored, len(sets) * int(used.sum())


def _checked(run: Run, model: Model) -> Model:
    """Warn of thin speakers and of many floored variances, and keep both in the model's facts."""
    floored, total = floored_variances(model, run.floor)
    facts: dict[str, object] = {"floored_variances": floored}
    if floored > _MAX_FLOORED_SHARE * total:
        warn(
            f"{run.corpus.name}: {floored} of {total} variances are at their floor, so some Gaussians hold nearly"
            " the same frames; look for copied or steady recordings, or train fewer Gaussians"
        )
    least = sat.least_frames(run)
    frames = (sum(batch.analysis().lengths.sum() for batch in speaker) for speaker in run.speakers)
    if run.options.sat and (thin := [name for name, count in zip(run.names, frames, strict=True) if count < least]):
        facts["thin_speakers"] = tuple(thin)
        warn(
            f"{run.corpus.name}: {listing(thin, 50)} have under {least / run.front_end.frame_rate:.1f} s"
            " of audio each, too little for a transform of their own, so SAT hardly normalises them;"
            " check the speaker ids, or add speech"
        )
    return replace(model, info={**model.info, **facts})


def train(
    corpus: Corpus,
    lexicon: Lexicon | None,
    front_end: FrontEnd,
    options: TrainingOptions,
    workers: Map,
    progress: Progress,
    english: Callable[[], Model | None] = lambda: None,
) -> Model:
    """Train a model on the transcribed utterances of `corpus`. `english` loads en-us, if it is installed."""
    require(not (options.lda and front_end.projection), "the front end has a projection already; leave out lda")
    by_letters = lexicon is None
    lexicon, guessed = lexicon_for(corpus, lexicon, stress=options.stress)
    if guessed:
        warn(guesses_message(guessed, corpus.name))
    topology = _monophones(lexicon, options)
    lexicon = lexicon.for_phones(topology.phones, name="the lexicon")
    long = [utterance for utterance in corpus.utterances if is_long(utterance, lexicon)]
    source = english() if (by_letters or long) and not options.flat_start else None
    if by_letters and options.context == "triphone" and len(topology.phones) > MAX_TRIPHONE_PHONES:
        warn(f"{corpus.name}: its {len(topology.phones)} letters are too many for triphones, so monophones are trained")
        options = replace(options, context="mono")

    def guide(monophones: Topology) -> Model | None:
        return source and borrowed(source, monophones, lexicon, front_end.frame_rate)

    def start(monophones: Topology) -> Model | None:
        return guide(monophones) if by_letters else None

    def rough(pieces: Corpus, seed: Model | None = None) -> Model:
        quick = TrainingOptions(states=3 if options.states == "auto" else options.states, gaussians=_ROUGH_GAUSSIANS)
        run = Run(pieces, lexicon, front_end, quick, workers)
        return run.finish(_flat(run, topology), _acoustic_steps(run, topology.units.shape[1], seed), lambda *_: None)

    if long:
        first = guide(topology) or broad_classes(front_end, topology, lexicon, long)
        corpus = in_pieces(corpus, long, first, rough, workers, progress)
    progress("features", 0, 1)
    if options.states == "auto":
        told = [utterance for utterance in corpus.utterances if utterance.text]
        sample = tuple(told[:: 1 + len(told) // MAX_ROUGH_UTTERANCES])
        with warnings.catch_warnings(action="ignore", category=FastAdaptWarning):  # The real training gives them again.
            topology = _fitted_states(rough(replace(corpus, utterances=sample), start(topology)))
    run = Run(corpus, lexicon, front_end, options, workers)
    steps = _acoustic_steps(run, topology.units.shape[1], start(topology)) + _adaptation_steps(run)
    model = _checked(run, run.finish(_flat(run, topology), steps, progress))
    phone = model.senone_states[0]
    if unheard := [topology.phones[p] for p in np.flatnonzero(np.bincount(phone, model.occupancy) < 1)]:
        warn(f"{corpus.name}: the phones {listing(unheard, 40)} never occur, so expect errors in words with them")
    return replace(model, language=LanguageModel.from_sentences([list(words) for words in run.sentences]))
