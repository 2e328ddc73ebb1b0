"""First guesses at how each phone sounds, where a flat start is not enough: English's phones, or broad classes."""

from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from fastadapt.adaptation.warp import static_part
from fastadapt.audio.reading import Recording
from fastadapt.corpus.corpus import Command, CorpusEntry
from fastadapt.frontend.cmn import Normalizer
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.utterance import Sound
from fastadapt.model.mixtures import VARIANCE_FLOOR, Mixtures
from fastadapt.model.model import Model
from fastadapt.model.topology import ARPABET, VOWEL, Topology
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, listing
from fastadapt.text.guessing import romanised
from fastadapt.text.lexicon import Lexicon
from fastadapt.training.data import Batch
from fastadapt.training.passes import Accumulators, Setup, summed

# The English phone nearest to each romanised letter, with the vowels as most languages spell them.
_PAIRS = (
    "a:AA b:B c:K d:D e:EH f:F g:G h:HH i:IY j:Y k:K l:L m:M n:N o:OW p:P q:K r:R s:S t:T u:UW v:V w:W x:S y:IY z:Z"
    " ch:CH tsh:CH dzh:JH sh:SH zh:ZH th:TH ph:F kh:HH ng:NG"
)
_NEAREST = dict(pair.split(":") for pair in _PAIRS.split())
_NEUTRAL = "AH"
_VOWELS = set(ARPABET[VOWEL].split())
_SIBILANTS = {"S", "Z", "SH", "ZH", "CH", "JH"}
_SIBILANT_SHARE = 0.1  # of the frames of speech
_EXCERPTS = 60
_EXCERPT_SECONDS = 8.0
_LEAST_FRAMES = 50


def nearest_phone(phone: str, english: Container[str]) -> str:
    """The ARPAbet phone that is most like a letter, or a phone of ARPAbet or the IPA."""
    if (name := phone.rstrip("012")) in english:
        return name
    latin = "".join(filter(str.isalpha, romanised(phone)))
    return _NEAREST.get(latin) or _NEAREST.get(latin[:1], _NEUTRAL)


def borrowed(english: Model, topology: Topology, lexicon: Lexicon, frame_rate: float) -> Model:
    """Monophones with this topology, whose states are those of the nearest English phones."""
    source = english.topology
    nearest = np.array([source.phones.index(nearest_phone(phone, source.phones)) for phone in topology.phones])
    nearest[topology.silence] = source.silence
    phone, state = topology.senone_states(topology.senones)
    along = (state + 0.5) / np.bincount(phone)[phone]
    senones = source.units[source.plain_units[nearest[phone]], (along * source.units.shape[1]).astype(int)]
    mixtures = english.mixtures
    return Model(
        replace(english.front_end, frame_rate=max(frame_rate, 1 / english.front_end.window_seconds)),
        topology,
        replace(mixtures, weights=mixtures.weights[senones], codebook=mixtures.codebook[senones]),
        lexicon,
    )


def expect_as_heard_by(shared: tuple[Setup, Model], shard: Sequence[Batch]) -> Accumulators:
    """The E step, with the frames shared out by a `borrowed` model, which has features of its own."""
    setup, guide = shared
    features = []
    paths = []
    for batch in shard:
        own = batch.features()
        heard = []
        for utterance, x in zip(batch.utterances, own, strict=True):
            theirs = guide.features(utterance.load(guide.front_end.rate)) if len(x) else np.zeros((0, 0))
            frames = np.linspace(0, len(theirs) - 1, len(x) if len(theirs) else 0).round().astype(int)
            heard.append(theirs[frames] if len(frames) else np.zeros((0, guide.front_end.dims), np.float32))
        features += own
        paths += setup.align(batch, heard, guide.mixtures)
    return summed(setup, setup.mixtures, shard, features, paths)


def broad_classes(front: FrontEnd, topology: Topology, lexicon: Lexicon, utterances: Sequence[CorpusEntry]) -> Model:
    """A model that needs no other: silence, loud vowels, hissing sibilants, and the rest, from some of this audio."""
    sounds = list(_excerpts(utterances, front.rate))
    x = np.concatenate([np.zeros((0, front.dims)), *(sound.features(front, 1.0, Normalizer()) for sound in sounds)])
    speech = np.concatenate([np.zeros(0, bool), *(sound.speech(front) for sound in sounds)])
    require(speech.sum() >= _LEAST_FRAMES, f"{listing(u.id for u in utterances)}: no speech can be read from the audio")
    level, tilt = static_part(front, x)[:, :2].T
    hissing = speech & (tilt <= np.quantile(tilt[speech], _SIBILANT_SHARE))
    middle = np.median(level[speech])
    quiet = ~speech if (~speech).sum() >= _LEAST_FRAMES else level <= np.quantile(level, 0.05)
    kinds = quiet, speech & (level >= middle), hissing, speech & (level <= middle)
    means = np.array([x[frames].mean(axis=0) for frames in kinds])
    names = [nearest_phone(phone, " ".join(ARPABET.values()).split()) for phone in topology.phones]
    classes = np.array([1 if name in _VOWELS else 2 if name in _SIBILANTS else 3 for name in names])
    classes[topology.silence] = 0
    means = means[classes[topology.senone_states(topology.senones)[0]], None]
    variances = np.broadcast_to(np.maximum(x.var(axis=0), 2 * VARIANCE_FLOOR), means.shape)
    mixtures = Mixtures(means, variances, np.ones((len(means), 1, 1)), np.arange(len(means)), (front.dims,))
    return Model(front, topology, mixtures, lexicon)


def _excerpts(utterances: Sequence[CorpusEntry], rate: int) -> Iterator[Sound]:
    """A few seconds at a time, spread evenly over the recordings."""
    chosen = utterances[:: -(-len(utterances) // _EXCERPTS)]
    for utterance in chosen:
        with suppress(InputError):  # it is reported when it is cut
            audio = utterance.audio
            recording = Recording(partial(audio.load, rate, 0.0, None) if isinstance(audio, Command) else audio, rate)
            end = min(utterance.end or recording.duration, recording.duration)
            starts = np.arange(utterance.start, end - 1, _EXCERPT_SECONDS)
            for start in starts[:: 1 + len(starts) * len(chosen) // _EXCERPTS].tolist():
                yield Sound(recording.read(start, min(start + _EXCERPT_SECONDS, end), utterance.channel), rate)
