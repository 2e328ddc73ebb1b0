"""The tasks on which a confidence is fitted and checked. Each gives an outcome for every result, or dictated word."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from string import ascii_lowercase
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from rapidfuzz.distance import Levenshtein

import fastadapt as fa
from bench import household
from bench.accuracy.keywords import count, phrases_of
from bench.accuracy.speakers import case
from bench.command_tasks import (
    DIGITS,
    NUMBER,
    RATE,
    Said,
    Speaker,
    altered,
    en_us,
    noises,
    ocean_speakers,
    said_in,
    sessions,
    timit_speakers,
)
from bench.devices import DEVICES
from bench.figures import HALVES
from bench.household import CUT, GRAMMAR, RATIOS, WAKE_WORDS, orders, wake_takes
from bench.tasks import AN4, BIGRAM, CORPORA
from fastadapt.api.inputs import as_corpus
from fastadapt.search import confidence
from fastadapt.search.confidence import THRESHOLD, Ratios, confidence_of
from fastadapt.text.transcript import normalize

WORDS = ("down", "go", "left", "no", "off", "on", "right", "stop", "up", "yes")
LETTERS = f"#JSGF V1.0; grammar code; public <code> = ({' | '.join(ascii_lowercase)})+;"
HOME = CORPORA / "home-commands" / "home.gram"
OTHER_CUTS = ("double", "espresso", "almond", "medium", "sixteen", "sweetener")
PARTS = ("hello jarvis", "my computer", "smart mirror", "smart minute")
OTHER_PARTS = ("okay jarvis", "hey computer", "hi alexa", "alexa stop", "a snowboy", "snowboy go", "view glass now")
LEAST_KEYWORD_CONFIDENCE = 0.001
SURE = 0.9  # A gadget acts from this confidence on.


class Outcome(NamedTuple):
    """The best hypothesis, accepted or not. Where there is none, the confidence is 0 and there are no `ratios`.

    Attributes:
        due: a right result was to be had, so a rejection is an error.
        word: which of the `ratios`' words this is about; None for all of them.
    """

    confidence: float
    right: bool
    due: bool
    ratios: Ratios | None = None
    word: int | None = None

    @property
    def accepted(self) -> bool:
        return self.confidence >= THRESHOLD

    @property
    def is_error(self) -> bool:
        return not self.right if self.accepted else self.due


def _decoded(recognizer: fa.Recognizer, audio: object) -> tuple[fa.Result, list[Ratios]]:
    """The result, and what each confidence on the way to it was made from."""
    with patch.object(confidence, "terms_of", wraps=confidence.terms_of) as spy:
        return recognizer.decode(audio), [call.args[0] for call in spy.call_args_list]


def command(recognizer: fa.Recognizer, audio: object, is_right: Callable[[str], bool], due: bool = True) -> Outcome:
    result, ratios = _decoded(recognizer, audio)
    if not result.alternatives:
        return Outcome(0.0, False, due)
    text, chance = result.alternatives[0]
    return Outcome(chance, due and is_right(text.lower()), due, ratios[-1])


def dictated(recognizer: fa.Recognizer, said: Said) -> Iterator[Outcome]:
    result, ratios = _decoded(recognizer, said.audio)
    edits = Levenshtein.opcodes(result.text.lower().split(), said.text.split())
    right = {at for edit in edits if edit.tag == "equal" for at in range(edit.src_start, edit.src_end)}
    for at, word in enumerate(result.words):
        yield Outcome(word.confidence, at in right, at in right, ratios[-1], at)


def spotted(recognizer: fa.Recognizer, phrases: Sequence[str], audio: object, text: str) -> Iterator[Outcome]:
    """A phrase's best finds are right, as many as the text has."""
    result, ratios = _decoded(recognizer, audio)
    by_confidence = {confidence_of(one).all: one for one in ratios}
    unfound = {phrase: count(phrase, text) for phrase in phrases}
    for word in sorted(result.words, key=lambda word: -word.confidence):
        unfound[word.text] -= (right := unfound[word.text] > 0)
        yield Outcome(word.confidence, right, right, by_confidence[word.confidence])
    yield from [Outcome(0.0, False, True)] * sum(unfound.values())


@cache
def _grammar(grammar: object) -> fa.Recognizer:
    return fa.Recognizer(en_us(), grammar=grammar)


def spotter(phrases: Sequence[str], profile: fa.Profile | None = None) -> fa.Recognizer:
    return fa.Recognizer(en_us(), keywords=phrases, profile=profile, threshold=LEAST_KEYWORD_CONFIDENCE)


def coffee(half: slice, device: Callable[[np.ndarray], np.ndarray] = np.asarray) -> Iterator[Outcome]:
    for take in orders()[half]:
        yield command(_grammar(GRAMMAR), (device(take.samples()), RATE), take.is_right)


def kitchen(half: slice) -> Iterator[Outcome]:
    """Each order at one of the three lowest ratios and at one of the others."""
    for n, take in enumerate(orders()[half]):
        for snr in RATIOS[n % 3], RATIOS[3 + n % 4]:
            yield command(_grammar(GRAMMAR), take.audio(snr), take.is_right)


def devices(half: slice) -> Iterator[Outcome]:
    """The devices are dealt out among the orders."""
    for take, device in zip(orders()[half], np.resize([*DEVICES.values()], len(orders()[half])), strict=True):
        yield command(_grammar(GRAMMAR), (device(take.samples()), RATE), take.is_right)


def cut_values(half: slice, cuts: Iterable[tuple[str, ...]] = (CUT,)) -> Iterator[Outcome]:
    for cut in cuts:
        for take in orders()[half]:
            if any(word in value.split() for value in take.slots for word in cut):
                yield command(_grammar(household.cut_grammar(cut)), take.audio(), take.is_right, due=False)


def words(half: slice) -> Iterator[Outcome]:
    clips = sorted((CORPORA / "speech-commands").glob("*/*.flac"))
    speakers = set(sorted({clip.stem.split("-")[0] for clip in clips})[half])
    for clip in clips:
        if clip.stem.split("-")[0] in speakers:
            yield command(_grammar(WORDS), clip, clip.parent.name.__eq__, clip.parent.name in WORDS)


def codes(grammar: str, symbols: Iterable[str], half: slice, part: str = "test") -> Iterator[Outcome]:
    """AN4's utterances that have only these symbols."""
    for _, utterances in sorted(as_corpus(AN4 / "etc" / f"an4_{part}.fileids").by_speaker().items())[half]:
        for one in utterances:
            if set((text := " ".join(normalize(one.text)).lower()).split()) <= set(symbols):
                yield command(_grammar(grammar), one.audio, text.__eq__)


def home(half: slice) -> Iterator[Outcome]:
    """Articles and plurals do not count."""

    def gist(text: str) -> list[str]:
        return [word.rstrip("s") for word in normalize(text.lower()) if word.lower() not in ("a", "an", "the")]

    for path in sorted(HOME.parent.glob("*.flac"))[half]:
        said = gist(label.read_text()) if (label := path.with_suffix(".lab")).exists() else []
        yield command(_grammar(HOME), path, lambda text, said=said: gist(text) == said, bool(said))


def unrelated(half: slice) -> Iterator[Outcome]:
    """Wake words and sentences, for the coffee and the home grammars. TIMIT is only tested on, so others tune."""
    if half == HALVES["tuning"]:
        read = [said_in(own[:5]) for own in [*as_corpus(CORPORA / "librispeech").by_speaker().values()][half]]
        sentences = [said for own in (*read, *(one.test[:3] for one in ocean_speakers("adults")[half])) for said in own]
    else:
        sentences = [said for speaker in timit_speakers() for said in speaker.enrol + speaker.test]
    recordings = [said.samples[: 4 * RATE] for said in sentences] + [take.samples() for take in wake_takes()[half]]
    for n, samples in enumerate(recordings):
        yield command(_grammar((GRAMMAR, HOME)[n % 2]), (samples, RATE), bool, due=False)


def lists(half: slice) -> Iterator[Outcome]:
    """Children's, adults' and AN4's sentences and single digits, every other speaker's with their profile."""
    own = (session for session in sessions() if session[0].tunes == (half == HALVES["tuning"]))
    for n, (speaker, grammar, recordings) in enumerate(own):
        recognizer = fa.Recognizer(en_us(), grammar=grammar, profile=speaker.profile() if n % 4 < 2 else None)
        for said in recordings[:: 3 if speaker.task == "digits" else 1]:
            due = said.text in grammar if grammar != NUMBER else set(said.text.split() or "?") <= {"oh", *DIGITS}
            yield command(recognizer, said.audio, said.text.__eq__, due)


def _enrolled(model: fa.Model, half: slice) -> Iterator[tuple[Speaker, fa.Profile | None]]:
    """Children and adults. Every other one has a profile from one sentence."""
    for n, speaker in enumerate(ocean_speakers("adults")[half] + ocean_speakers("children")[half]):
        yield speaker, fa.adapt(model, speaker.enrol[0].audio, speaker.enrol[0].text) if n % 2 else None


def model_lists(name: str, half: slice) -> Iterator[Outcome]:
    """With another model. A list has two thirds of its speaker's sentences, a near miss, and another speaker's."""
    model = case(name).model
    speakers = list(_enrolled(model, half))
    for (speaker, profile), (other, _) in zip(speakers, speakers[1:] + speakers[:1], strict=True):
        own = [said.text for at, said in enumerate(speaker.test) if at % 3]
        listed = {*own, altered(speaker.test[0].text, other.test[0].text), *(said.text for said in other.test)}
        recognizer = fa.Recognizer(model, grammar=sorted(listed), profile=profile)
        yield from (command(recognizer, said.audio, said.text.__eq__, said.text in listed) for said in speaker.test)


def bigram(name: str, half: slice) -> Iterator[Outcome]:
    model = case(name).model
    for speaker, profile in _enrolled(model, half):
        recognizer = fa.Recognizer(model, lm=BIGRAM, profile=profile)
        yield from (outcome for said in speaker.test[:5] for outcome in dictated(recognizer, said))


def librispeech(half: slice) -> Iterator[Outcome]:
    recognizer = fa.Recognizer(en_us())
    for own in [*as_corpus(CORPORA / "librispeech").by_speaker().values()][half]:
        yield from (outcome for said in said_in(own[:3]) for outcome in dictated(recognizer, said))
    yield from (outcome for said in noises(half.start or 0)[::3] for outcome in dictated(recognizer, said))


def wake_words(half: slice, ratios: Sequence[float | None] = (None, 10)) -> Iterator[Outcome]:
    """The takes, and the orders, in which every find is a false alarm."""
    recognizer = spotter(WAKE_WORDS)
    for snr in ratios:
        for take in wake_takes()[half] + orders()[half]:
            yield from spotted(recognizer, WAKE_WORDS, take.audio(snr), take.slots[0])


def part_of_a_phrase(half: slice) -> Iterator[Outcome]:
    recognizer = spotter(PARTS)
    for take in wake_takes()[half]:
        if take.slots[0] in ("jarvis", "computer", "smart mirror"):
            yield from spotted(recognizer, PARTS, take.audio(), take.slots[0])


def other_parts(half: slice) -> Iterator[Outcome]:
    recognizer = spotter(OTHER_PARTS)
    for take in wake_takes()[half]:
        yield from spotted(recognizer, OTHER_PARTS, take.audio(), take.slots[0])


def running_speech(half: slice) -> Iterator[Outcome]:
    speakers = list(_enrolled(en_us(), half))
    phrases = phrases_of([speaker for speaker, _ in speakers])
    for speaker, profile in speakers:
        recognizer = spotter(phrases, profile)
        yield from (outcome for said in speaker.test for outcome in spotted(recognizer, phrases, said.audio, said.text))


letter_codes = partial(codes, LETTERS, ascii_lowercase)
digit_codes = partial(codes, NUMBER, ("oh", *DIGITS))
TASKS: dict[str, Callable[[slice], Iterable[Outcome]]] = {
    "coffee": coffee,
    "kitchen": kitchen,
    "devices": devices,
    "cut values": cut_values,
    "other cut values": partial(cut_values, cuts=[(word,) for word in OTHER_CUTS]),
    "unrelated speech": unrelated,
    "words": words,
    "letters": letter_codes,
    "digit codes": digit_codes,
    "more letters": partial(letter_codes, part="train"),
    "more digit codes": partial(digit_codes, part="train"),
    "home": home,
    "lists": lists,
    "lists, Kaldi's tri3b": partial(model_lists, "tri3b"),
    "lists, our own model": partial(model_lists, "adults-to-adults"),
    "wake words": wake_words,
    "part of a phrase": part_of_a_phrase,
    "other parts": other_parts,
    "keywords in talk": running_speech,
    "dictation, general": librispeech,
    "dictation, bigram": partial(bigram, "en-us-to-children"),
    "dictation, Kaldi's tri3b": partial(bigram, "tri3b"),
    "dictation, our own model": partial(bigram, "adults-to-adults"),
}
