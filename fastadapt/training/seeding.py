"""Another language's model as the first guess at how each phone sounds, in place of a flat start."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastadapt.model.model import Model
from fastadapt.model.topology import Topology
from fastadapt.text.letters import romanised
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


def nearest_phone(phone: str, english: Sequence[str]) -> str:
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
