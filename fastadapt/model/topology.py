"""Phones, their broad classes and HMMs, and which HMM each phone takes in each context."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fastadapt.model.store import stored
from fastadapt.support.arrays import Array, distinct, freeze, require, within
from fastadapt.support.errors import InputError

INTERNAL, BEGIN, END, SINGLE = range(4)  # These are a phone's positions in its word.
MAX_PHONES = 255
MAX_STATES = 8
_LEAST_EXIT_PROBABILITY = 0.02  # In `stays`, no state is taken to be harder to leave than this.

SILENCE, VOWEL, VOICED, UNVOICED = range(4)
NAMES = ("silence", "vowel", "voiced", "unvoiced")

ARPABET = {
    VOWEL: "AA AE AH AO AW AX AXR AY EH ER EY IH IX IY OW OY UH UW UX",
    VOICED: "B D DH DX EL EM EN G JH L M N NG NX R V W Y Z ZH",
    UNVOICED: "CH F HH K P Q S SH T TH WH",
}
_IPA = {
    VOWEL: "iyɨʉɯuɪʏʊeøɘɵɤoəɛœɜɞʌɔæɐaɶɑɒɚɝᵻ",
    VOICED: "bdɖɟɡgɢmɱnɳɲŋɴʙrʀⱱɾɽβvðzʒʐʑʝɣʁʕɦɮʋɹɻjɰlɫɭʎʟwɥʤʣɓɗʄɠ",
    UNVOICED: "ptʈckqʔɸfθsʃʂɕçxχħhɬʍʧʦ",
}


@stored("Topology")
@dataclass(frozen=True, eq=False)
class Topology:
    """The HMM structure of a model. A unit is one phone with one sequence of senones.

    Attributes:
        phones: P names.
        silence: the phone of optional silence.
        fillers: every phone that may stand between words, silence first.
        context: unit by (position, phone, left, right), with back-off resolved. Shape (4, P, P, P), where any
            axis but the second has length 1 if it makes no difference. See `outer` for the length 2 P.
        units: (U, N) senones, padded with -1 for phones with fewer than N states.
        unit_phone: (U,) the phone of each unit.
        transitions: (P, N, 3) probabilities of staying, moving on and skipping a state. Moving past the
            last state leaves the phone. For HMMs with longer or backward moves it is (P, N, 2 N): the move from
            state i to state j is at [i, j - i], so backward moves count from the end.
    """

    phones: tuple[str, ...]
    silence: int
    fillers: tuple[int, ...]
    context: Array
    units: Array
    unit_phone: Array
    transitions: Array

    def __post_init__(self) -> None:
        freeze(self, context=np.int32, units=np.int32, unit_phone=np.int32, transitions=np.float32)
        count = len(self.phones)
        units, states = self.units.shape
        require(0 < count <= MAX_PHONES, f"there are {count} phones, and the limit is {MAX_PHONES}")
        require(0 < states <= MAX_STATES, f"phones have {states} states, and the limit is {MAX_STATES}")
        require(self.fillers[:1] == (self.silence,), "silence is not the first filler")
        require(all(0 <= filler < count for filler in self.fillers), "a filler is not a phone")
        positions, phones, lefts, rights = self.context.shape
        sides = {lefts, rights} <= {1, count} or lefts == rights == 2 * count <= MAX_PHONES + 1
        require(positions in (1, 4) and phones == count and sides, "bad context table")
        require(within(self.context, 0, units - 1), "a context has no HMM")
        require(self.unit_phone.shape == (units,) and within(self.unit_phone, 0, count - 1), "an HMM has no phone")
        present = self.units >= 0
        require(present[:, 0].all() and (present[:, :-1] >= present[:, 1:]).all(), "an HMM lacks states")
        shapes = (count, states, 3), (count, states, max(2 * states, 3))
        require(self.transitions.shape in shapes, "the transitions have the wrong shape")
        require(within(self.transitions, 0, 1), "a transition is not a probability")

    @classmethod
    def monophones(cls, phones: Sequence[str], states: Sequence[int], silence: int) -> Self:
        """Left-to-right HMMs without context, with `states[p]` senones for phone p."""
        present = np.arange(max(states)) < np.array(states)[:, None]
        units = np.where(present, present.cumsum().reshape(present.shape) - 1, -1)
        index = np.arange(len(phones))
        transitions = present[..., None] * np.array([0.6, 0.4, 0.0])
        return cls(tuple(phones), silence, (silence,), index.reshape(1, -1, 1, 1), units, index, transitions)

    @cached_property
    def senones(self) -> int:
        """The number of senones that the HMMs need."""
        return int(self.units.max()) + 1

    @property
    def has_context(self) -> bool:
        return self.context.size > len(self.phones)

    @property
    def outer(self) -> int:
        """What to add to a left neighbour that begins its word, or a right one that ends its word.

        It is P where the HMMs tell those apart, as with Kaldi's word-position phones, and otherwise 0.
        """
        return len(self.phones) * (self.context.shape[2] > len(self.phones))

    @cached_property
    def full_context(self) -> Array:
        """`context` as a (4, P, P + outer, P + outer) view."""
        count = len(self.phones)
        return np.broadcast_to(self.context, (4, count, count + self.outer, count + self.outer))

    @cached_property
    def moves(self) -> Array:
        """How many states each column of `transitions` leads on; negative for back."""
        _, states, width = self.transitions.shape
        columns = np.arange(width)
        return np.where(columns > max(states, 2), columns - width, columns)

    @cached_property
    def log_transitions(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.transitions)

    @cached_property
    def is_filler(self) -> Array:
        """(P,) whether each phone is one of the `fillers`."""
        return np.isin(np.arange(len(self.phones)), self.fillers)

    @cached_property
    def is_vowel(self) -> Array:
        """(P,) whether each phone's name is that of a vowel, in ARPAbet or IPA."""
        return np.array([kind == VOWEL for kind in _classes_by_name(self.phones)]) & ~self.is_filler

    @cached_property
    def plain_units(self) -> Array:
        """(P,) the unit of each phone when it stands alone between silences."""
        return self.full_context[SINGLE, :, self.silence, self.silence]

    @cached_property
    def plain_senones(self) -> Array:
        """The senones of `plain_units`, ascending: a small set that covers every phone."""
        senones = self.units[self.plain_units]
        return distinct(senones[senones >= 0]).astype(np.int32)

    def senone_states(self, senones: int) -> tuple[Array, Array]:
        """The phone and the state position of each of the model's senones; silence for one that is unused."""
        if senones not in self._states:
            unit, position = np.nonzero(self.units >= 0)
            phones = np.full(senones, self.silence)
            positions = np.zeros(senones, np.int64)
            phones[self.units[unit, position]] = self.unit_phone[unit]
            positions[self.units[unit, position]] = position
            self._states[senones] = phones, positions
        return self._states[senones]

    @cached_property
    def stays(self) -> Array:
        """(senones,) the frames that a visit to each senone takes on average. States that share one make one visit."""
        _, states, _ = self.transitions.shape
        phone, position = self.senone_states(self.senones)
        present = self.units >= 0
        if (position[self.units] == np.arange(states))[present].all():
            return 1 / np.maximum(1 - self.transitions[phone, position, 0], _LEAST_EXIT_PROBABILITY)
        within_phone = np.arange(states)[:, None, None] + self.moves[:, None] == np.arange(states)
        matrices = np.einsum("pim,imj->pij", self.transitions.astype(np.float64), within_phone)
        staying = np.maximum(matrices.diagonal(0, 1, 2), 1e-9)
        matrices *= np.minimum((1 - _LEAST_EXIT_PROBABILITY) / staying, 1)[..., None]
        frames = np.linalg.pinv(np.eye(states) - matrices)[:, 0]
        flows = (frames[..., None] * matrices)[self.unit_phone]
        frames = frames[self.unit_phone]
        entries = frames - np.sum(flows * (self.units[:, :, None] == self.units[:, None]), axis=1)
        taken, visits = (np.bincount(self.units[present], each[present], self.senones) for each in (frames, entries))
        return np.clip(taken / np.maximum(visits, 1e-9), 1, 1 / _LEAST_EXIT_PROBABILITY)

    @cached_property
    def _states(self) -> dict[int, tuple[Array, Array]]:
        return {}


def _classes_by_name(phones: tuple[str, ...]) -> list[int | None]:
    """Classes by whichever alphabet explains more of the phones, since the two share letters."""
    arpabet = {name: kind for kind, names in ARPABET.items() for name in names.split()}
    ipa = {letter: kind for kind, letters in _IPA.items() for letter in letters}
    by_name = [arpabet.get(phone.upper().partition("_")[0].rstrip("012")) for phone in phones]
    bare = [phone.lstrip("ˈˌ")[:1] for phone in phones]
    by_letter = [ipa.get(first, ipa.get(unicodedata.normalize("NFD", first)[:1])) for first in bare]
    # Lower-case ARPAbet also starts with IPA letters, so it wins when it explains nearly everything.
    return by_name if by_name.count(None) <= max(by_letter.count(None), len(phones) // 5) else by_letter


def classify(topology: Topology, loudness: Array, voicing: Array, given: Mapping[str, str] | None = None) -> Array:
    """The class (P,) of each phone.

    A phone that is neither in `given` nor built in is classed by `voicing` (P,), its share of voiced frames,
    and `loudness` (P,), its mean first cepstrum.
    """
    voiced = voicing >= voicing.max() / 2
    loud = loudness >= np.median(loudness[voiced])
    derived = np.where(voiced, np.where(loud, VOWEL, VOICED), UNVOICED)
    named = _classes_by_name(topology.phones)
    classes = np.array([derived[phone] if kind is None else kind for phone, kind in enumerate(named)])
    classes[list(topology.fillers)] = SILENCE
    for phone, name in (given or {}).items():
        if phone not in topology.phones or name not in NAMES:
            raise InputError(
                f"phone classes: cannot make {phone!r} {name!r}; give a phone of the lexicon"
                f" and one of {', '.join(NAMES)}"
            )
        classes[topology.phones.index(phone)] = NAMES.index(name)
    return classes
