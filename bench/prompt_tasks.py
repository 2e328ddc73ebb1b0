"""The tasks on which a prompted word's confidence is fitted and checked.

Only words that the search placed in their own phones have an outcome, as the others' confidence is always 0.
"""

import random
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from unittest.mock import patch

import fastadapt as fa
from bench.accuracy.speakers import case
from bench.command_tasks import Said, en_us, ocean_speakers, said_in
from bench.confidence_tasks import WORDS, Outcome
from bench.tasks import CORPORA
from fastadapt.alignment import path
from fastadapt.alignment.search import match
from fastadapt.api.inputs import as_corpus


def prompted(
    model: fa.Model, audio: object, text: str, wrong: Container[int] = (), *, adapt: bool
) -> Iterator[Outcome]:
    """The outcomes of a true prompt's words, or only of those at the `wrong` places."""
    matches = []
    with patch.object(path, "match", lambda *args, **options: matches.append(match(*args, **options)) or matches[-1]):
        try:
            fa.align(model, audio, text, adapt=adapt)
        except fa.AlignmentError:  # Another speaker's prompt may be too long for the audio.
            return
    for found in matches[:1]:  # A long recording has none, and a second one only forces a mismatched transcript.
        words = [visit for visit in found.visits if visit.has_phones]
        for at, visit in enumerate(words):
            if not wrong or visit.token in wrong:
                yield Outcome(visit.confidence, not wrong, not wrong, found.rates.ratios(words), at)


def sentences(model: fa.Model, said: Sequence[Said]) -> Iterator[Outcome]:
    """Each with its true prompt, and with a random word swapped in or added. Every other one is adapted to.

    Every fifth also gets another speaker's prompt, whose words are wrong unless the true one has them too.
    """
    rng = random.Random(0)
    pool = [word for one in said for word in one.text.split()]
    for n, one in enumerate(said):
        words = one.text.split()
        at = rng.randrange(len(words))
        words[at : at + (n % 3 > 0)] = [rng.choice([word for word in pool if word not in words])]
        yield from prompted(model, one.audio, one.text, adapt=bool(n % 2))
        yield from prompted(model, one.audio, " ".join(words), [at], adapt=bool(n % 2))
        other = said[n - len(said) // 2].text
        if n % 5 == 0 and (wrong := [at for at, word in enumerate(other.split()) if word not in one.text.split()]):
            yield from prompted(model, one.audio, other, wrong, adapt=bool(n % 2))


def _read_by(groups: Iterable[str], half: slice, count: int) -> list[Said]:
    return [said for group in groups for speaker in ocean_speakers(group)[half] for said in speaker.test[:count]]


def learners(half: slice) -> Iterator[Outcome]:
    return sentences(en_us(), _read_by(("children", "adults"), half, 8))


def librispeech(half: slice) -> Iterator[Outcome]:
    speakers = [*as_corpus(CORPORA / "librispeech").by_speaker().values()][half]
    return sentences(en_us(), [said for own in speakers for said in said_in(own[:2])])


def tri3b(half: slice) -> Iterator[Outcome]:
    return sentences(case("tri3b").model, _read_by(("children", "adults"), half, 4))


def mismatched_model(half: slice) -> Iterator[Outcome]:
    return sentences(case("men-to-children").model, _read_by(("children",), half, 10))


def cards(half: slice) -> Iterator[Outcome]:
    """Every other clip of the ten words, aligned to its own word and to another."""
    rng = random.Random(0)
    clips = sorted((CORPORA / "speech-commands").glob("*/*.flac"))
    speakers = set(sorted({clip.stem.split("-")[0] for clip in clips})[half])
    for clip in [clip for clip in clips if clip.stem.split("-")[0] in speakers and clip.parent.name in WORDS][::2]:
        other = rng.choice([word for word in WORDS if word != clip.parent.name])
        yield from prompted(en_us(), clip, clip.parent.name, adapt=True)
        yield from prompted(en_us(), clip, other, [0], adapt=True)


PROMPT_TASKS: dict[str, Callable[[slice], Iterable[Outcome]]] = {
    "prompts, learners": learners,
    "prompts, librispeech": librispeech,
    "prompts, Kaldi's tri3b": tri3b,
    "prompts, men's model": mismatched_model,
    "prompts, cards": cards,
}
