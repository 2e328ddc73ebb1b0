"""Commands by example: labels that are known by some recorded takes, which speech is warped onto in time.

Alone, the labels need no other search. In a grammar or a keyword, a label is first found as the phones that its takes
sound like, and then judged here. `python -m bench.fit examples` prints the weights of the confidence.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastadapt._ext.warping import costs
from fastadapt.frontend.cmn import mean_effect
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.utterance import Utterance
from fastadapt.frontend.vad import widened
from fastadapt.model.model import Model
from fastadapt.room.vts import Distortion, Room, spectra
from fastadapt.search.commands import REJECTED, Commands, judged
from fastadapt.search.confidence import THRESHOLD, WEIGHTS, alternatives, joint_margin, sigmoid
from fastadapt.search.results import Listener, Result, Search, Segment
from fastadapt.support.arrays import Array, median, remembered
from fastadapt.text.grammars.grammar import Match
from fastadapt.text.lexicon import word_key

KNOWN_WEIGHTS = np.array([-12.72, 18.51, 11.01, 1.52, 2.76, 7.3, 7.41, 0.79])
MARGIN_SCALE = 30.0  # This turns the log ratio of two labels' distances into a margin as a grammar has them.
_EDGE_FRAMES = 15  # A match may reach this far beyond the speech, as the VAD misses weak sounds.
_TAKE_EDGE_FRAMES = 5  # A take keeps this much on each side of its speech.
_LOUDEST_FRAMES = 5  # The mean energy of so many frames is an utterance's level.
_MIN_BACKGROUND_FRAMES = 5  # With less pause than this, the quietest frames stand in for it.
_SKIP_COST = 0.3  # Leaving out a frame of the background costs this, and one unlike it up to 1.
_BEND_COST = 0.15  # A step that advances only the take, or only the speech, costs this much more.
_MEAN_SHARE = 0.9  # A word's mean is partly the word, so only this much of it is taken out.
_MIN_DISTANCE = 0.05  # Only a take itself comes nearer, and ratios of distances must stay finite.
_POOLING_POWER = 3.0  # The higher this is, the more a label's nearest take counts.
_SPREAD_RANGE = (0.25, 0.6)  # Takes that lie nearer or further apart are copies or mistakes.
_MAX_MASKING_NATS = 5.0  # Louder noise than this excuses no more.
_COHORT = 3  # The best label is compared with the mean of so many others.
_MAX_STRETCH = 3  # Speech that lasts this many times as long as any take is none of them.
_CANDIDATES = 10  # So many of the nearest labels are tried in a grammar's sentence.
_WAIT_PAUSES = 0.6  # A stream waits this many of its pauses after a label.


def _log_energies(front: FrontEnd, features: Array) -> Array:
    """Of each frame of features (T, D)."""
    layout = spectra(front)
    return np.logaddexp.reduce(layout.means(features)[:, : front.cepstra] @ layout.C_inv.T, axis=1)


class _Sound(NamedTuple):
    """The frames (t, D) near some speech, brought to one level; which of them (t,) are speech; the mean pause (D,)."""

    frames: Array
    speech: Array
    background: Array

    @classmethod
    def of(cls, front: FrontEnd, features: Array, speech: Array, edge: int) -> "_Sound":
        energies = _log_energies(front, features)
        level = np.sort(energies[speech])[-_LOUDEST_FRAMES:].mean()
        features = (features - level * spectra(front).C.sum(axis=1) @ mean_effect(front)).astype(np.float32)
        pauses = np.flatnonzero(~widened(speech, _TAKE_EDGE_FRAMES))
        quiet = pauses if len(pauses) >= _MIN_BACKGROUND_FRAMES else energies.argsort()[:_MIN_BACKGROUND_FRAMES]
        kept = widened(speech, edge)
        return cls(features[kept], speech[kept], features[quiet].mean(axis=0))


class _Table(NamedTuple):
    """All the takes' frames (M, D), the row at which each begins (K + 1,), and the weights (M,) of its mean."""

    frames: Array
    first: Array
    weights: Array


class Likeness(NamedTuple):
    """Some speech beside L labels.

    Attributes:
        distances: (L,) each the mean over a label's takes. Unrelated frames are 1 apart.
        decoy: the same for the nearest label's takes with their frames in reverse order, which have the voice and the
            sounds but are no word.
        spreads: (L,) as in `Examples`.
        masking: (L,) the nats by which the background is louder than that of each label's takes. Noise brings all
            distances closer together.
    """

    distances: Array
    decoy: float
    spreads: Array
    masking: Array

    def terms(self, label: int) -> Array:
        """What KNOWN_WEIGHTS multiply. The decoy stands in for the rivals that a few labels lack."""
        own, decoy = self.distances[label], self.decoy
        cohort = np.sort(np.append(np.delete(self.distances, label), [decoy] * _COHORT))[:_COHORT].mean()
        spread = self.spreads[label]
        logs = np.log([cohort / own, decoy / own, len(self.distances), own])
        looseness = np.log(np.clip(spread, *_SPREAD_RANGE)) if spread else 0
        return np.array([1, *logs, looseness, spread > 0, self.masking[label]])

    def margins(self, label: int) -> Array:
        """(L,) how far the others are behind a label."""
        behind = MARGIN_SCALE * np.log(self.distances / self.distances[label])
        return np.where(np.arange(len(behind)) == label, np.inf, behind)

    def confidence(self, label: int, odds: float = 0.0) -> float:
        """That the speech is this label, with log `odds` beyond those of a command."""
        known = self.terms(label) @ KNOWN_WEIGHTS + odds
        return float(sigmoid(known) * sigmoid(WEIGHTS.ahead[1] * joint_margin(self.margins(label))))


class Examples:
    """Labels with their takes, each of which has speech. Threads may share one.

    Attributes:
        owners: (K,) each take's label, in rising order.
        apart: (K, K) the distances between takes, and infinity from a take to itself.
        fellows: (K,) from each take to the nearest other of its label; 0 if there is none.
        spreads: (L,) each label's median of those.
    """

    def __init__(self, model: Model, takes: Mapping[str, Sequence[Utterance]]) -> None:
        self.model = model
        self.labels = list(takes)
        self.numbers = {word_key(label): number for number, label in enumerate(takes)}
        self.takes = [take for own in takes.values() for take in own]
        self.counts = np.array([len(own) for own in takes.values()])
        self.owners = np.arange(len(takes)).repeat(self.counts)
        self._scales = (model.variances.mean(axis=(0, 1)) ** -0.5).astype(np.float32)
        self._tables: dict[object, _Table] = {}
        front = model.front_end
        means = [take.normalized(front, model.filter_warp, model.normalizer)[0].values for take in self.takes]
        self._usual_mean = np.mean(means, axis=0)
        sounds = [_Sound.of(front, *self.heard(take), _EDGE_FRAMES) for take in self.takes]
        noise = _log_energies(front, np.array([sound.background for sound in sounds]))
        self._noise = np.bincount(self.owners, noise) / self.counts
        table = self._table(model)
        rows = self._directions(table.frames, table)
        apart = np.array([self._distances(sound, rows, table.first) for sound in sounds])
        self.apart = (apart + apart.T) / 2 + np.diag(np.full(len(apart), np.inf))
        self.fellows = np.where(self.owners[:, None] == self.owners, self.apart, np.inf).min(axis=1)
        self.fellows[np.isinf(self.fellows)] = 0
        self.spreads = np.array([median(self.fellows[self.owners == label]) for label in range(len(takes))])

    def heard(self, utterance: Utterance, model: Model | None = None) -> tuple[Array, Array]:
        """The features (T, D) with their mean left in, and which of them (T,) are speech. No profile is needed."""
        front, warp = (model or self.model).front_end, (model or self.model).filter_warp
        mean, features = utterance.normalized(front, warp, self.model.normalizer)
        return features + mean.values @ mean_effect(front), utterance.speech(front)

    def restored(self, features: Array, model: Model) -> Array:
        """A search's features (T, D) as `heard` would give them. The takes' mean stands in for theirs."""
        if (transform := model.feature_transform) is not None:
            features = (features - transform[:, -1]) @ np.linalg.pinv(transform[:, :-1], rtol=0.05).T
        return features + self._usual_mean @ mean_effect(model.front_end)

    def _table(self, model: Model) -> _Table:
        """The takes through a model's front end, whose frame rate a profile may change."""

        def made() -> _Table:
            sounds = [_Sound.of(model.front_end, *self.heard(take, model), _TAKE_EDGE_FRAMES) for take in self.takes]
            first = np.cumsum([0, *(len(sound.frames) for sound in sounds)], dtype=np.int64)
            weights = np.concatenate([sound.speech / sound.speech.sum() for sound in sounds], dtype=np.float32)
            return _Table(np.concatenate([sound.frames for sound in sounds]), first, weights)

        return remembered(self._tables, (model.front_end, model.filter_warp), made)

    def _unit(self, frames: Array, means: Array) -> Array:
        scaled = (frames - np.float32(_MEAN_SHARE) * means) * self._scales
        return scaled / np.sqrt(np.einsum("...d,...d->...", scaled, scaled) + np.float32(1e-12))[..., None]

    def _directions(self, frames: Array, table: _Table) -> Array:
        """The takes' frames (M, D) as unit vectors, each from its own take's mean."""
        means = np.add.reduceat(frames * table.weights[:, None], table.first[:-1])
        return self._unit(frames, means.repeat(np.diff(table.first), axis=0))

    def _distances(self, sound: _Sound, rows: Array, first: Array) -> Array:
        """From a sound to each of the takes whose directions begin at these rows."""
        mean = sound.frames[sound.speech].mean(axis=0)
        frames = self._unit(sound.frames, mean)
        skips = np.minimum(1 - (1 - _SKIP_COST) * (frames @ self._unit(sound.background, mean)), 1)
        found = costs(rows @ frames.T, first, skips, _BEND_COST) / (np.diff(first) + len(frames))
        return np.maximum(found, _MIN_DISTANCE)

    def likeness(self, features: Array, speech: Array, model: Model | None = None) -> Likeness | None:
        """Of the `speech` (T,) among features (T, D), the rest being its surroundings. None for none, or too much."""
        front = (model or self.model).front_end
        table = self._table(model or self.model)
        if not 0 < speech.sum() <= _MAX_STRETCH * np.diff(table.first).max():
            return None
        sound = _Sound.of(front, features, speech, _EDGE_FRAMES)

        # The takes are put in this speech's noise, as a model's Gaussians would be.
        layout = spectra(front)
        noise = layout.means(sound.background[None])[0, : front.cepstra]
        room = Room(Distortion(0 * noise, noise, np.zeros((layout.orders, front.cepstra))))
        rows = self._directions(room.noisy(front, table.frames, np.ones_like(table.frames))[0], table)

        distances = self._pooled(self._distances(sound, rows, table.first), self.owners)
        nearest = distances.argmin()
        own = table.first[self.owners.searchsorted(nearest) :][: self.counts[nearest] + 1]
        decoys = self._distances(sound, rows[own[0] : own[-1]][::-1], own[-1] - own[::-1])
        masking = (_log_energies(front, sound.background[None]) - self._noise).clip(0, _MAX_MASKING_NATS)
        return Likeness(distances, self._pooled(decoys, np.zeros(len(decoys), int))[0], self.spreads, masking)

    @staticmethod
    def _pooled(distances: Array, owners: Array) -> Array:
        """A mean for each label that leans to its nearest takes, so that one bad take does little harm."""
        return (np.bincount(owners, distances**-_POOLING_POWER) / np.bincount(owners)) ** (-1 / _POOLING_POWER)

    def number(self, word: str) -> int | None:
        """Of the label that a word of a grammar or a keyword is, if it is one."""
        return self.numbers.get(word_key(word))


class _Waiting(Search):
    """A stream's search for labels alone, which are only judged once the utterance is over."""

    def endpoint(self) -> tuple[float, float]:
        return 0.0, _WAIT_PAUSES


@dataclass(frozen=True)
class Taught(Listener):
    """Labels alone, or `commands` that have them as words and a threshold of 0."""

    examples: Examples
    commands: Commands | None = None
    threshold: float = THRESHOLD

    nothing = REJECTED
    judges = True

    def search(self) -> Search:
        return self.commands.search() if self.commands else _Waiting()

    def has_label(self, result: Result) -> bool:
        return any(self.examples.number(word.text) is not None for word in result.words)

    def teaches(self, result: Result) -> bool:
        return super().teaches(result) and not self.has_label(result)  # A label says nothing of its phones.

    def decode(self, model: Model, features: Array) -> Result:
        """The words to adapt on. A label says nothing of its phones, so a command with one gives none."""
        found = replace(self.commands, threshold=self.threshold).decode(model, features) if self.commands else None
        return found if found and not self.has_label(found) else REJECTED

    def judge(self, utterance: Utterance, draft: Result | None) -> Result:
        """The command in an utterance, given what the `commands` found in it."""
        if draft and not self.has_label(draft):
            is_sure = (draft.confidence or 0) >= self.threshold
            return draft if is_sure else replace(REJECTED, confidence=draft.confidence, alternatives=draft.alternatives)
        examples = self.examples
        features, speech = examples.heard(utterance)
        times = np.arange(len(speech) + 1) / examples.model.front_end.frame_rate
        words = list(draft.words) if draft else [Segment(examples.labels[0], 0, 0)]
        texts = [word.text for word in words]
        confidence = min((word.confidence for word in words if examples.number(word.text) is None), default=1.0)
        swaps: list[tuple[int, str, float]] = []
        for at, word in enumerate(words):
            if (drafted := examples.number(word.text)) is None:
                continue
            # A label must account for all the speech between its neighbours.
            start = words[at - 1].end if at else 0
            end = words[at + 1].start if at + 1 < len(words) else np.inf
            own = speech & (times[:-1] >= start) & (times[:-1] < end)
            if not (likeness := examples.likeness(features, own)):
                return REJECTED
            best, *others = (
                label
                for label in dict.fromkeys([*likeness.distances.argsort()[:_CANDIDATES].tolist(), drafted])
                if not self.commands or self.commands.grammar.match(_with(texts, at, examples.labels[label]))
            )
            first, last = own.nonzero()[0][[0, -1]]
            texts[at] = examples.labels[best]
            words[at] = Segment(texts[at], float(times[first]), float(times[last + 1]), likeness.confidence(best))
            confidence *= words[at].confidence
            swaps += [(at, examples.labels[label], likeness.margins(best)[label]) for label in others]
        rivals = [(" ".join(_with(texts, at, label)), margin) for at, label, margin in swaps]
        ranked = alternatives(" ".join(texts), confidence, rivals)
        result = Result(tuple(words), confidence=confidence, alternatives=ranked)
        return judged(result, self.threshold, (self.commands and self.commands.grammar.match(texts)) or Match(texts[0]))


def _with(texts: Sequence[str], at: int, text: str) -> list[str]:
    return [*texts[:at], text, *texts[at + 1 :]]
