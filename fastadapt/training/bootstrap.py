"""Getting training started where a flat start is not enough: with letters for phones, or with long recordings.

A first model borrows English's phones, or else tells only broad classes of sound apart. It cuts long recordings into
pieces, a better model is trained on those, and that one cuts them again.
"""

import warnings
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastadapt.alignment.recordings import Transcribed, align_recording
from fastadapt.alignment.results import Passage
from fastadapt.alignment.segments import MISSING
from fastadapt.audio.reading import Recording
from fastadapt.corpus.corpus import Command, Corpus, CorpusEntry
from fastadapt.frontend.cmn import Normalizer
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.utterance import Utterance
from fastadapt.model.mixtures import VARIANCE_FLOOR
from fastadapt.model.model import Model
from fastadapt.model.topology import ARPABET, VOWEL, Topology
from fastadapt.model.ubm import static_part
from fastadapt.search.forced import Aligner, Path
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import AlignmentError, FastAdaptWarning, InputError, listing, warn
from fastadapt.support.parallel import Map
from fastadapt.text.guessing import romanised
from fastadapt.text.lexicon import Lexicon
from fastadapt.text.transcript import normalize, tokenize
from fastadapt.training.data import Batch
from fastadapt.training.passes import PassSetup, one_gaussian_each
from fastadapt.training.run import Progress

# The English phone nearest to each romanised letter, with the vowels as most languages spell them.
_PAIRS = (
    "a:AA b:B c:K d:D e:EH f:F g:G h:HH i:IY j:Y k:K l:L m:M n:N o:OW p:P q:K r:R s:S t:T u:UW v:V w:W x:S y:IY z:Z"
    " ch:CH tsh:CH dzh:JH sh:SH zh:ZH th:TH ph:F kh:HH ng:NG"
)
_NEAREST = dict(pair.split(":") for pair in _PAIRS.split())
_DEFAULT_PHONE = "AH"  # A letter that is like no English phone starts as this neutral vowel.
_VOWELS = set(ARPABET[VOWEL].split())
_SIBILANTS = {"S", "Z", "SH", "ZH", "CH", "JH"}
_SIBILANT_SHARE = 0.1  # This share of the speech, with the most energy at high frequencies, is taken for sibilants.
_MAX_EXCERPTS = 60  # Broad classes are estimated from about this many stretches of the audio.
_EXCERPT_SECONDS = 8.0
_MIN_CLASS_FRAMES = 50  # Speech and silence each need this many frames to be estimated.

_MAX_UTTERANCE_WORDS = 100  # A flat start loses its way in a longer utterance than this, about half a minute.
PIECE_SECONDS = (2.0, 6.0)  # A piece ends in its longest pause between these times.
_MARGIN_SECONDS = 0.3  # A piece keeps at most this much of the pause on each side.
_MAX_ROUNDS = 6  # Cutting and retraining alternate at most this often.
_MOVED_SECONDS = 0.5  # A word that moves further between rounds has changed its place, and not only its edges.
_MAX_MOVED_SHARE = 0.1  # Once fewer of the words move than this, the next cut is the last.
MAX_ROUGH_UTTERANCES = 500  # A rough model is trained on at most this many of the short utterances.
_MAX_MISSING_SHARE = 0.2  # Training warns of a recording in which more of the words were not found.


def _nearest_phone(phone: str, english: Container[str]) -> str:
    """The ARPAbet phone that is most like a letter, or a phone of ARPAbet or the IPA."""
    if (name := phone.rstrip("012")) in english:
        return name
    latin = "".join(filter(str.isalpha, romanised(phone)))
    return _NEAREST.get(latin) or _NEAREST.get(latin[:1], _DEFAULT_PHONE)


def borrowed(english: Model, topology: Topology, lexicon: Lexicon, frame_rate: float) -> Model:
    """Monophones with this topology, whose states are those of the nearest English phones."""
    source = english.topology
    nearest = np.array([source.phones.index(_nearest_phone(phone, source.phones)) for phone in topology.phones])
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


@dataclass(frozen=True)
class Guided(PassSetup):
    """A pass whose frames are shared out by a `borrowed` model, which has features of its own."""

    guide: Model

    def align(self, batch: Batch, features: Sequence[Array]) -> list[Path | None]:
        guide = self.guide
        heard = []
        for utterance, x in zip(batch.utterances, features, strict=True):
            theirs = guide.features(utterance.load(guide.front_end.rate)) if len(x) else np.zeros((0, 0))
            frames = np.linspace(0, len(theirs) - 1, len(x) if len(theirs) else 0).round().astype(int)
            heard.append(theirs[frames] if len(frames) else np.zeros((0, guide.front_end.dims), np.float32))
        return Aligner(guide.topology, guide.mixtures).align_all(self.graphs(batch), heard, soft=self.soft)


def broad_classes(front: FrontEnd, topology: Topology, lexicon: Lexicon, utterances: Sequence[CorpusEntry]) -> Model:
    """A model that needs no other: silence, loud vowels, hissing sibilants, and the rest, from some of this audio."""
    sounds = list(_excerpts(utterances, front.rate))
    x = np.concatenate(
        [np.zeros((0, front.dims)), *(sound.normalized(front, 1.0, Normalizer())[1] for sound in sounds)]
    )
    speech = np.concatenate([np.zeros(0, bool), *(sound.speech(front) for sound in sounds)])
    require(
        speech.sum() >= _MIN_CLASS_FRAMES, f"{listing(u.id for u in utterances)}: no speech can be read from the audio"
    )
    level, tilt = static_part(front, x)[:, :2].T
    hissing = speech & (tilt <= np.quantile(tilt[speech], _SIBILANT_SHARE))
    middle = np.median(level[speech])
    quiet = ~speech if (~speech).sum() >= _MIN_CLASS_FRAMES else level <= np.quantile(level, 0.05)
    kinds = quiet, speech & (level >= middle), hissing, speech & (level <= middle)
    means = np.array([x[frames].mean(axis=0) for frames in kinds])
    names = [_nearest_phone(phone, " ".join(ARPABET.values()).split()) for phone in topology.phones]
    classes = np.array([1 if name in _VOWELS else 2 if name in _SIBILANTS else 3 for name in names])
    classes[topology.silence] = 0
    means = means[classes[topology.senone_states(topology.senones)[0]]]
    variances = np.broadcast_to(np.maximum(x.var(axis=0), 2 * VARIANCE_FLOOR), means.shape)
    return Model(front, topology, one_gaussian_each(means, variances), lexicon)


def _excerpts(utterances: Sequence[CorpusEntry], rate: int) -> Iterator[Utterance]:
    """A few seconds at a time, spread evenly over the recordings."""
    chosen = utterances[:: -(-len(utterances) // _MAX_EXCERPTS)]
    for utterance in chosen:
        with suppress(InputError):  # It is reported when it is cut.
            audio = utterance.audio
            recording = Recording(partial(audio.load, rate, 0.0, None) if isinstance(audio, Command) else audio, rate)
            end = min(utterance.end or recording.duration, recording.duration)
            starts = np.arange(utterance.start, end - 1, _EXCERPT_SECONDS)
            for start in starts[:: 1 + len(starts) * len(chosen) // _MAX_EXCERPTS].tolist():
                yield Utterance(recording.read(start, min(start + _EXCERPT_SECONDS, end), utterance.channel), rate)


@dataclass(frozen=True)
class _Cut:
    """A recording's `pieces`, and the `times` (n,) of its words' middles, NaN for those that were not found."""

    pieces: tuple[CorpusEntry, ...]
    times: Array
    problem: str | None = None


def is_long(utterance: CorpusEntry, lexicon: Lexicon) -> bool:
    """Whether an utterance has too many words to be trained on without cutting."""
    text = utterance.text or ""
    return len(text) > _MAX_UTTERANCE_WORDS and len(normalize(text, lexicon)) > _MAX_UTTERANCE_WORDS


def _cut(shared: tuple[Model, bool], utterance: CorpusEntry) -> _Cut:
    """Cut a recording into pieces. Unless the transcript is `exact`, words and speech with no match are left out."""
    model, exact = shared
    tokens = [token for token in tokenize(utterance.text or "", model.lexicon) if not (token.aside or token.note)]
    passage = Passage(utterance.speaker, tokens, utterance.start, utterance.end, utterance.channel)
    job = Transcribed(model, utterance.id, utterance.audio, [passage])
    try:
        found = align_recording(model, None, job, adapt=False, exact=exact)
    except (AlignmentError, InputError) as error:
        if exact and isinstance(error, AlignmentError):  # A weak model fell behind, and must be allowed to skip.
            return _cut((model, False), utterance)
        return _Cut((), np.full(len(tokens), np.nan), str(error))
    spans = np.array([(np.nan, np.nan) if word.status == MISSING else (word.start, word.end) for word in found.words])
    said = np.flatnonzero(~np.isnan(spans[:, 0]))
    limits = utterance.start, min(utterance.end or found.duration, found.duration)
    pieces = []
    for words, start, end in pieces_of(spans[said], [(one.start, one.end) for one in found.extra], limits):
        text = " ".join(word for at in said[words] for word in tokens[at].readings[0])
        pieces.append(replace(_part_of(utterance, start, end), text=text))
    return _Cut(tuple(pieces), spans.mean(axis=1))


def pieces_of(
    words: Array, extra: Sequence[tuple[float, float]], limits: tuple[float, float]
) -> list[tuple[slice, float, float]]:
    """The words, the start and the end of each piece, from the times (n, 2) of words. None holds `extra` speech."""
    starts, ends = words.T
    # How far each word's pauses reach: to its neighbours, to extra speech, or to the limits.
    extra_starts, extra_ends = np.array([(limits[0],) * 2, *sorted(extra), (limits[1],) * 2]).T
    following = extra_starts[1:-1].searchsorted((starts + ends) / 2) + 1
    before = np.maximum(np.append(limits[0], ends[:-1]), extra_ends[following - 1])
    after = np.minimum(np.append(starts[1:], limits[1]), extra_starts[following])
    pauses = np.append(np.where(np.diff(following) > 0, np.inf, starts[1:] - ends[:-1]), np.inf)
    pieces = []
    first = 0
    while first < len(words):
        least, most = ends.searchsorted(starts[first] + np.array(PIECE_SECONDS))
        wide = np.flatnonzero(pauses[first : most + 1] > 2 * _MARGIN_SECONDS)
        last = int(first + wide[0] if len(wide) else least + pauses[least : most + 1].argmax())
        start = min(max(starts[first] - _MARGIN_SECONDS, before[first]), starts[first])
        end = max(min(ends[last] + _MARGIN_SECONDS, after[last]), ends[last])
        pieces.append((slice(first, last + 1), float(start), float(min(end, limits[1]))))
        first = last + 1
    return pieces


def _part_of(utterance: CorpusEntry, start: float, end: float) -> CorpusEntry:
    """The utterance between two times of its recording."""
    part = replace(utterance, id=f"{utterance.id}@{start:08.2f}", start=start, end=end)
    if isinstance(utterance.audio, tuple) and np.ndim(utterance.audio[0]) == 1:  # Or each part would hash all of it.
        samples, rate = utterance.audio
        own = np.asarray(samples)[round(start * rate) : round(end * rate)]
        return replace(part, audio=(own, rate), start=0.0, end=None)
    return part


def in_pieces(
    corpus: Corpus,
    long: Sequence[CorpusEntry],
    model: Model,
    retrain: Callable[[Corpus], Model],
    workers: Map,
    progress: Progress,
) -> Corpus:
    """The corpus with pieces in place of its `long` utterances, starting from a rough `model`.

    A rough model cannot tell a wrong word from a right one, so only the last cut may leave anything out.
    """
    ids = set(map(id, long))
    rest = tuple(utterance for utterance in corpus.utterances if id(utterance) not in ids)

    def joined(cuts: Sequence[_Cut], short: tuple[CorpusEntry, ...]) -> Corpus:
        problems = [one.problem or f"{whole.id}: no word was found" for whole, one in zip(long, cuts, strict=True)]
        pieces = short + tuple(piece for one in cuts for piece in one.pieces)
        require(any(one.text for one in pieces), f"{corpus.name}: no utterance is usable; {listing(problems, 3)}")
        return replace(corpus, utterances=pieces)

    times = np.full(1, np.nan)
    with warnings.catch_warnings(action="ignore", category=FastAdaptWarning):  # The real training gives them again.
        for done in range(_MAX_ROUNDS):
            progress("cutting long recordings", done, _MAX_ROUNDS + 1)
            cuts = list(workers(_cut, (model, True), long))
            model = retrain(joined(cuts, rest[:: 1 + len(rest) // MAX_ROUGH_UTTERANCES]))
            before, times = times, np.concatenate([one.times for one in cuts])
            if done and np.mean(np.abs(times - before) > _MOVED_SECONDS) < _MAX_MOVED_SHARE:
                break
        progress("cutting long recordings", _MAX_ROUNDS, _MAX_ROUNDS + 1)
        cuts = list(workers(_cut, (model, False), long))
    pieces = joined(cuts, rest)
    if problems := [one.problem for one in cuts if one.problem]:
        warn(f"{corpus.name}: skipped {len(problems)} long recordings: {listing(problems)}")
    lacking = ((whole.id, np.isnan(one.times).mean()) for whole, one in zip(long, cuts, strict=True) if not one.problem)
    if doubtful := [f"{name} ({share:.0%})" for name, share in lacking if share > _MAX_MISSING_SHARE]:
        warn(f"{corpus.name}: left out many words that were not found in {listing(doubtful)}; check the text")
    return pieces
