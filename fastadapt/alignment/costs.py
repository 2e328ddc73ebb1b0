"""What a path through a transcript costs: its frames against the filler, and its departures from the text.

Models differ in how sharply they score. So scores are measured by the spread: how many nats a frame below the filler
model the best fifth of its states reach, in this speech. The reader's fit is how many spreads their words lie above it.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fastadapt.alignment.graph import EXTRA, FILLERS, KINDS, MISREAD, PAUSE, WORD, TranscriptGraph, Visit
from fastadapt.frontend.vad import VOICED_SPEECH, widened
from fastadapt.model.model import Model
from fastadapt.search.confidence import Kind, Ratios, confidence_of, known_alone
from fastadapt.search.filler import Filler
from fastadapt.support.arrays import Array

# A weak model's silence fits anything, so a pause costs these nats a frame where the VAD hears speech.
PAUSE_IN_SPEECH_NATS = 1.0
# A held vowel is steady and near the cepstral mean, as silence is, so in a voice even the filler's pause costs this.
PAUSE_IN_VOICE_NATS = 10.0
_EDGE_FRAMES = 5  # This many frames at each end of the speech or the voice are spared those costs.
_SPREAD_STEP_FRAMES = 4  # The spread is measured in one of this many frames, as only its mean is used.


@dataclass(frozen=True)
class Scores:
    """T frames.

    Attributes:
        ratios: (T, n + 3) float32. The last columns are the search's own: the two `FILLERS`, and a pause.
        columns: (S + 2,) the column of each senone. One that was not scored takes the filler model's for the same
            state of the same phone.
        filler: (T,) log-likelihoods under the filler model.
        best: (T,) the ratio of the best senone that was scored.
        speech: (T,) whether the frame is speech.
        spreads: (T,) how many nats below the filler model the best fifth of its states reach. Only means are exact.
    """

    ratios: Array
    columns: Array
    filler: Array
    best: Array
    speech: Array
    spreads: Array

    @property
    def pause(self) -> int:
        return self.ratios.shape[1] - 1


class Scoring:
    """Some `senones` and the filler model's, laid out once for a model and all that are adapted from it."""

    def __init__(self, model: Model, senones: Array, filler: Filler) -> None:
        topology = model.topology
        wanted = np.concatenate([filler.senones, senones])
        order = np.argsort(model.mixtures.codebook[wanted], kind="stable")  # Each codebook is then scored once.
        self._wanted = wanted[order]
        self._of_filler, of_senones = np.split(np.argsort(order).astype(np.int32), [len(filler.senones)])
        phone, position = model.senone_states
        table = np.zeros(topology.transitions.shape[:2], np.int32)
        table[phone[filler.senones], position[filler.senones]] = self._of_filler
        self._columns = np.append(table[phone, position], len(wanted) + np.array(FILLERS, np.int32))
        self._columns[senones] = of_senones
        self._silent = np.flatnonzero(phone[self._wanted] == topology.silence)
        self._is_spoken = (phone[filler.senones, None] != topology.fillers).all(axis=1)

    def score(self, model: Model, features: Array, filler: Filler, activity: Array | None = None) -> Scores:
        """Score features (T, D). The `filler` goes on from the frames that it had before.

        `activity` (T,) is a `Speech.voicing`. The VAD knows a noise from speech, and the model where in a word the
        pauses lie.
        """
        scored = model.mixtures.score(features, self._wanted)
        if activity is not None:
            scored[:, self._silent] -= (
                np.float32(PAUSE_IN_VOICE_NATS) * ~widened(activity < VOICED_SPEECH, _EDGE_FRAMES)[:, None]
            )
        states = scored.take(self._of_filler, axis=1)
        anything = filler.advance(states)
        ratios = np.empty((len(features), len(self._wanted) + len(FILLERS) + 1), np.float32)
        np.subtract(scored, anything[:, None], out=ratios[:, : len(self._wanted)])
        speech = self._is_spoken[states.argmax(axis=1)]
        if activity is not None:
            speech &= activity > 0
            ratios[:, self._silent] -= np.float32(PAUSE_IN_SPEECH_NATS) * ~widened(activity == 0, _EDGE_FRAMES)[:, None]
        ratios[:, -1] = ratios[:, self._silent].max(axis=1)
        rank = states.shape[1] - 1 - states.shape[1] // 5
        spreads = anything[::_SPREAD_STEP_FRAMES] - np.partition(states[::_SPREAD_STEP_FRAMES], rank, axis=1)[:, rank]
        spreads = spreads.repeat(_SPREAD_STEP_FRAMES)[: len(features)]
        best = ratios[:, : len(self._wanted)].max(axis=1)
        return Scores(ratios, self._columns, anything, best, speech, spreads)


def score(model: Model, features: Array, senones: Array, activity: Array | None = None) -> Scores:
    """Score one utterance's features (T, D) in some `senones`."""
    filler = Filler(model)
    return Scoring(model, senones, filler).score(model, features, filler, activity)


LONGEST_NODE_FRAMES = 100  # A node that lasts more frames than this costs no more.
_LOG_FRAMES = np.log(np.maximum(np.arange(LONGEST_NODE_FRAMES), 1), dtype=np.float32)
_CAREFUL_PHONE_SECONDS = 0.12  # The priors hold in full for a reader whose phones last this long.
_SHARP_SPREAD_NATS = 6.0  # The spread of en-us is at least this on the speech that the priors were fitted to.
_USUAL_SPREAD_NATS = 7.5  # A greater spread sets a reader's words further apart, so their shortfalls are shrunk.
_FLUENT_PHONE_SECONDS = 0.08  # A reader is assumed this quick at first, as a slow pace makes words seem skipped.
_CARRIED_WORDS = 8  # The next words are judged beside this many earlier ones, which show the reader's level.


@dataclass(frozen=True)
class Priors:
    """`python -m bench.fit.alignment_priors` fits these, to mark the most errors and the fewest right words.

    Attributes:
        skip, misread, jump, back, extra: for each word, the probability of leaving it out, of saying something else
            for it, of jumping ahead or back by several, and of extra speech.
        pause, restart: for each phone, the probability of a pause within the word; then, of starting the word again.
        jump_decay, back_decay: the probability of a jump falls as this power of its length.
        prior_words: how many words the priors of `skip` and `misread` are worth.
        pace_power: those two, `short_cost` and `phone_cost` fall as this power of a quicker pace or a lower spread.
        weight, weight_fit: a log probability counts for this many nats, and its log falls by this for each unit of
            fit. The worse the model knows a voice, the less its scores prove.
        misread_depth, extra_depth: how many spreads the filler model is set back by, for a word and between words.
        extra_in_pause: the nats a frame that extra speech pays to go on through a pause.
        fit_share: the part of the reader's fit by which it follows them.
        fit_frames: how many frames a fit of 0 is worth.
        phone_cost: spreads for each phone that is said.
        short_cost, long_cost: spreads for each unit of log duration by which a phone is under `short_share` of the
            reader's mean, or over `long_share`.
    """

    skip: float = 0.12
    misread: float = 0.07
    jump: float = 0.0002
    back: float = 0.0003
    extra: float = 0.0001
    pause: float = 0.1
    restart: float = 0.35
    jump_decay: float = 1.2
    back_decay: float = 1.2
    prior_words: float = 40.0
    pace_power: float = 7.0
    weight: float = 21.0
    weight_fit: float = 2.0
    misread_depth: float = 0.57
    extra_depth: float = 0.37
    extra_in_pause: float = 0.5
    fit_share: float = 0.5
    fit_frames: float = 100.0
    phone_cost: float = 0.65
    short_cost: float = 6.5
    short_share: float = 0.5
    long_cost: float = 4.5
    long_share: float = 3.0


@dataclass
class Rates:
    """What one voice has shown so far. The weights that it gives are in nats, as the search takes them."""

    priors: Priors = field(default_factory=Priors)
    spread_sum: float = 70.0  # The sum starts as ten frames of en-us would leave it.
    speech_frames: int = 10
    words: int = 0
    skips: int = 0
    misreads: int = 0
    ratio: float = 0.0  # The words that came in their turn beat the filler model by these nats, over these frames.
    frames: int = 0
    seconds: float = 5 * _FLUENT_PHONE_SECONDS
    phones: int = 5
    frame_rate: float = 100.0  # This is the rate of the latest frames.
    carried: Sequence[Visit] = ()

    def hear(self, scores: Scores, frame_rate: float) -> None:
        self.frame_rate = frame_rate
        self.spread_sum += float(scores.spreads[scores.speech].sum())
        self.speech_frames += int(scores.speech.sum())

    def count(self, graph: TranscriptGraph, visits: Iterable[Visit], due: int, frame_rate: float) -> int:
        """Learn from visits, before which the token of rank `due` was next. Returns the one that is next after."""
        for visit in visits:
            if visit.kind in (PAUSE, EXTRA) or graph.tokens[visit.token].aside:
                continue
            ahead = int(graph.ranks[visit.junction]) - due
            due += ahead + visit.whole
            self.words += 1
            self.skips += ahead == 1
            self.misreads += visit.kind == MISREAD
            if visit.whole and not ahead:  # A word that was jumped to was chosen for its fit, so it is left out.
                self.ratio += visit.ratio
                self.frames += visit.frames
            if visit.whole and visit.kind == WORD and not graph.tokens[visit.token].note:
                self.seconds += visit.frames / frame_rate
                self.phones += visit.phones
        return due

    @property
    def spread(self) -> float:
        return max(self.spread_sum / self.speech_frames, 1.0)

    @property
    def fit(self) -> float:
        """How far the reader's words score above the filler model, in spreads a frame: 0.2 is good, -0.1 poor."""
        return min(max(self.ratio / self.spread / (self.frames + self.priors.fit_frames), -0.5), 0.5)

    @property
    def weight(self) -> float:
        """The nats that one unit of log probability counts for."""
        return self.priors.weight * math.exp(-self.priors.weight_fit * self.fit)

    @property
    def pace(self) -> float:
        """Seconds a phone."""
        return self.seconds / self.phones

    @property
    def audibility(self) -> float:
        """1 where a slow reader meets a sharp model. Otherwise a word may well be said and leave little trace."""
        slowness = min(self.pace / _CAREFUL_PHONE_SECONDS, 1.0)
        sharpness = min(self.spread / _SHARP_SPREAD_NATS, 1.0)
        return (slowness * sharpness) ** self.priors.pace_power

    @property
    def skip_rate(self) -> float:
        return self._rate(self.priors.skip, self.skips)

    @property
    def misread_rate(self) -> float:
        return self._rate(self.priors.misread, self.misreads)

    def _rate(self, prior: float, count: int) -> float:
        """The mean of the beta posterior."""
        return (prior * self.audibility * self.priors.prior_words + count) / (self.priors.prior_words + self.words)

    def nats(self, probability: float) -> float:
        return self.weight * math.log(probability)

    def entries(self) -> Array:
        """The weight of entering each kind of node."""
        weights = np.zeros(len(KINDS), np.float32)
        weights[WORD] = -self.spread * self.priors.phone_cost * self.audibility
        weights[EXTRA] = self.nats(self.priors.extra)
        weights[MISREAD] = self.nats(self.misread_rate)
        return weights

    def durations(self) -> Array:
        """(kinds, LONGEST_NODE_FRAMES) the weight of leaving each kind of node after so many frames."""
        priors = self.priors
        relative = _LOG_FRAMES - math.log(self.pace * self.frame_rate)
        shortness = np.minimum(relative - math.log(priors.short_share), 0)
        excess = np.minimum(math.log(priors.long_share) - relative, 0)
        weights = np.zeros((len(KINDS), LONGEST_NODE_FRAMES), np.float32)
        weights[WORD] = priors.short_cost * self.audibility * shortness + priors.long_cost * excess
        weights[MISREAD] = priors.short_cost * np.minimum(relative, 0)  # No word is shorter than a phone.
        return weights * np.float32(self.spread)

    def jumps(self, lengths: Array) -> tuple[Array, Array]:
        """The weights of jumps ahead and back by `lengths` tokens, which are float32 and at least 1."""
        priors = self.priors
        falling = -self.weight * np.log(lengths)
        ahead = np.maximum(self.nats(self.skip_rate) * lengths, self.nats(priors.jump) + priors.jump_decay * falling)
        return ahead, self.nats(priors.back) + priors.back_decay * falling

    def fill(self, scores: Scores) -> None:
        """Write the filler model's columns of some scores: between what right and what wrong words score."""
        priors, ratios = self.priors, scores.ratios
        level = priors.fit_share * self.fit
        ratios[:, -3] = self.spread * min(level - priors.misread_depth, 0.0)
        extra = self.spread * min(level - priors.extra_depth, 0.0)
        ratios[:, -2] = np.maximum(extra, ratios[:, -1] - priors.extra_in_pause)

    def judged(self, visits: Sequence[Visit]) -> list[Visit]:
        """The visits, with the confidence of each that has phones. The search itself has turned the others down."""
        if not (words := [visit for visit in visits if visit.has_phones]):
            return list(visits)
        ratios = self.ratios([*self.carried, *words])
        chances = credits = confidence_of(ratios).words[-len(words) :]
        if np.isfinite(ratios.margins).any():
            unrivalled = replace(ratios, margins=np.full(len(ratios.margins), np.inf))
            credits = confidence_of(unrivalled).words[-len(words) :]
        credits = credits * known_alone(*np.array([(w.frames, w.ratio, w.shortfall) for w in words]).T)
        own = zip(words, chances.tolist(), credits.tolist(), strict=True)
        judged = {word: word._replace(confidence=chance, credit=credit) for word, chance, credit in own}
        return [judged.get(visit, visit) for visit in visits]

    def carry(self, visits: Iterable[Visit]) -> None:
        """Keep the last of some visits that are settled, to judge later ones beside."""
        self.carried = [*self.carried, *(visit for visit in visits if visit.has_phones)][-_CARRIED_WORDS:]

    def ratios(self, words: Sequence[Visit]) -> Ratios:
        """What the confidence of some words rests on. Speech beside the text says nothing against it."""
        rows = [(w.frames, w.phones, w.ratio, w.shortfall, min(w.leads, default=math.inf)) for w in words]
        frames, phones, gains, shortfalls, leads = np.array(rows).T
        shortfalls *= min(_USUAL_SPREAD_NATS / self.spread, 1.0)
        return Ratios(Kind.PROMPTED, frames, phones, gains, shortfalls, leads, pace=self.pace * self.frame_rate)
