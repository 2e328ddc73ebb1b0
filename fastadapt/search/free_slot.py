"""A free slot: a word of a grammar whose phones are scored by the filler model, so that it takes any speech."""

from dataclasses import replace

import numpy as np

from fastadapt.model.topology import Topology
from fastadapt.support.arrays import Array
from fastadapt.text.grammars.grammar import FREE_WORD
from fastadapt.text.lexicon import Lexicon

# The slot has two phones of its own. The first fits only speech, so the slot neither begins nor ends in a pause.
_SPEECH, _ANY = _PHONES = ("<speech>", "<any>")
_LEAST_STATES = 16  # A short word has this many frames.
_SETBACK_NATS = 0.5  # The slot pays this a frame beside its moves, so that words of the grammar win where they fit.
_PAUSE_NATS = 10.0  # Its phone for speech pays this for a frame of pause.


def with_free_slot(topology: Topology, lexicon: Lexicon, senones: int) -> tuple[Topology, Lexicon]:
    """With the slot's phones, which their neighbours take for silence. Their senones follow the model's `senones`."""
    count = len(topology.phones)
    states = topology.units.shape[1]
    old = np.append(np.arange(count), [topology.silence] * len(_PHONES))
    sides = np.append(old, old + count) if topology.outer else old
    lefts, rights = (sides if size > 1 else np.zeros(1, int) for size in topology.context.shape[2:])
    context = topology.context[np.ix_(np.arange(len(topology.context)), old, lefts, rights)]
    own = np.arange(len(_PHONES))
    context[:, count:] = len(topology.units) + own[:, None, None]
    moves = np.zeros((len(own), *topology.transitions.shape[1:]))
    moves[..., :2] = 0.5
    topology = replace(
        topology,
        phones=topology.phones + _PHONES,
        context=context,
        units=np.vstack([topology.units, np.tile(senones + own[:, None], states)]),
        unit_phone=np.append(topology.unit_phone, count + own),
        transitions=np.vstack([topology.transitions, moves]),
    )
    edge = [_SPEECH] * -(-_LEAST_STATES // (3 * states))
    slot = Lexicon.from_entries([(FREE_WORD, [*edge, _ANY, *edge], 1.0)]).for_phones(topology.phones, name="the slot")
    return topology, replace(lexicon, phones=topology.phones).updated(slot)


def slot_scores(filler: Array, is_pause: Array) -> Array:
    """The log-likelihoods (t, 2) of the slot's senones, given the filler model's (t,)."""
    return filler[:, None] - np.float32(_SETBACK_NATS) - np.outer(is_pause, np.array([_PAUSE_NATS, 0], np.float32))
