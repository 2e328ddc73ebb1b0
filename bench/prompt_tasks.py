"""The tasks on which a reader's marks are fitted and checked. Each gives trials: a recording with a prompt."""

import random
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple
from unittest.mock import patch

from rapidfuzz.distance import Levenshtein

import fastadapt as fa
from bench.accuracy.speakers import case
from bench.command_tasks import Said, en_us, ocean_speakers, said_in
from bench.confidence_tasks import WORDS, Outcome
from bench.tasks import CORPORA, OCEAN, SPHINX_DICT, ocean
from fastadapt.alignment.costs import Rates
from fastadapt.api.inputs import as_corpus
from fastadapt.search.confidence import confidence_of

LEAST_NEIGHBOUR_PHONES = 3


class Trial(NamedTuple):
    """`wrong` has the places of the prompt's words that were not said. `marks` are experts', for each phone."""

    speaker: str
    model: fa.Model
    audio: object
    text: str
    wrong: Sequence[int] = ()
    adapt: bool | None = None
    profile: fa.Profile | None = None
    marks: Sequence[tuple[str, float]] = ()

    def aligned(self) -> fa.Alignment | None:
        try:
            return fa.align(self.model, self.audio, self.text, adapt=self.adapt, profile=self.profile)
        except fa.AlignmentError:  # Another speaker's prompt may be too long for the audio.
            return None


def outcomes(trials: Callable[[slice], Iterable[Trial]], half: slice) -> Iterator[Outcome]:
    """Of a true prompt's words, or only of the wrong ones. A word that the search turned down has none."""
    for trial in trials(half):
        with patch.object(Rates, "ratios", autospec=True, side_effect=Rates.ratios) as spy:
            trial.aligned()
        # Earlier calls only chose words to learn from, and a later one would force a mismatched transcript.
        for rates, words in [call.args for call in spy.call_args_list if call.args[1][-1].leads][:1]:
            ratios = rates.ratios(words)
            for at, (word, confidence) in enumerate(zip(words, confidence_of(ratios).words, strict=True)):
                if not trial.wrong or word.token in trial.wrong:
                    yield Outcome(confidence, not trial.wrong, not trial.wrong, ratios, at)


def marked(trials: Iterable[Trial]) -> tuple[list[list[bool]], list[list[bool]]]:
    """For each speaker, whether each wrong word is marked, and whether each word of the true prompts is."""
    wrong, true = defaultdict(list), defaultdict(list)
    for trial in trials:
        found = trial.aligned()
        marks = [word.status != "ok" for word in found.words] if found else [True] * len(trial.text.split())
        wrong[trial.speaker] += [marks[at] for at in trial.wrong]
        true[trial.speaker] += [] if trial.wrong else marks
    return [*wrong.values()], [*true.values()]


def sentences(model: fa.Model, said: Sequence[Said]) -> Iterator[Trial]:
    """Each with its true prompt, and with a random word swapped in or added. Every other one is adapted to.

    Every fifth also gets another speaker's prompt, whose words are wrong unless the true one has them too.
    """
    rng = random.Random(0)
    pool = [word for one in said for word in one.text.split()]
    for n, one in enumerate(said):
        trial = partial(Trial, "", model, one.audio, adapt=bool(n % 2))
        words = one.text.split()
        at = rng.randrange(len(words))
        words[at : at + (n % 3 > 0)] = [rng.choice([word for word in pool if word not in words])]
        yield trial(one.text)
        yield trial(" ".join(words), [at])
        other = said[n - len(said) // 2].text
        if n % 5 == 0 and (wrong := [at for at, word in enumerate(other.split()) if word not in one.text.split()]):
            yield trial(other, wrong)


def _read_by(groups: Iterable[str], half: slice, count: int) -> list[Said]:
    return [said for group in groups for speaker in ocean_speakers(group)[half] for said in speaker.test[:count]]


def audiobooks(half: slice) -> dict[str, list[Said]]:
    return {name: said_in(own) for name, own in [*as_corpus(CORPORA / "librispeech").by_speaker().items()][half]}


def learners(half: slice) -> Iterator[Trial]:
    return sentences(en_us(), _read_by(("children", "adults"), half, 8))


def librispeech(half: slice) -> Iterator[Trial]:
    return sentences(en_us(), [said for own in audiobooks(half).values() for said in own[:2]])


def tri3b(half: slice) -> Iterator[Trial]:
    return sentences(case("tri3b").model, _read_by(("children", "adults"), half, 4))


def mismatched_model(half: slice) -> Iterator[Trial]:
    return sentences(case("men-to-children").model, _read_by(("children",), half, 10))


def cards(half: slice) -> Iterator[Trial]:
    """Each clip of the ten words, aligned to its own word and to another."""
    rng = random.Random(0)
    clips = sorted((CORPORA / "speech-commands").glob("*/*.flac"))
    speakers = sorted({clip.stem.split("-")[0] for clip in clips})[half]
    for clip in clips:
        if (speaker := clip.stem.split("-")[0]) in speakers and clip.parent.name in WORDS:
            trial = partial(Trial, str(speakers.index(speaker) % 24), en_us(), clip)
            yield trial(clip.parent.name)
            yield trial(rng.choice([word for word in WORDS if word != clip.parent.name]), [0])


@cache
def _neighbours_of(word: str) -> list[str]:
    """The words of the learners' dictionary that have another phone in one place, and no way to sound the same."""
    lexicon = en_us().lexicon
    own = {phones for phones, _ in lexicon.pronunciations(word)}
    return [
        other
        for other, ways in _dictionary().items()
        if own.isdisjoint(ways)
        and any(
            LEAST_NEIGHBOUR_PHONES <= len(way) == len(phones) and sum(map(int.__ne__, way, phones)) == 1
            for way in ways
            for phones in own
        )
    ]


@cache
def _dictionary() -> dict[str, list[tuple[int, ...]]]:
    words = sorted({line.split()[0].partition("(")[0].lower() for line in SPHINX_DICT.read_text().splitlines()})
    return {word: [phones for phones, _ in en_us().lexicon.pronunciations(word)] for word in words}


def neighbours(speakers: dict[str, Sequence[Said]], changes: int = 3) -> Iterator[Trial]:
    """A speaker's first sentence enrols. Each other has its true prompt, and some with a neighbour for one word."""
    rng = random.Random(0)
    for name, (first, *rest) in speakers.items():
        profile = fa.adapt(en_us(), first.audio, first.text)
        for one in rest:
            trial = partial(Trial, name, en_us(), one.audio, profile=profile)
            words = one.text.split()
            places = [at for at, word in enumerate(words) if _neighbours_of(word)]
            yield trial(one.text)
            for at in rng.choices(places, k=changes) if places else ():
                yield trial(" ".join([*words[:at], rng.choice(_neighbours_of(words[at])), *words[at + 1 :]]), [at])


def children_neighbours(half: slice) -> Iterator[Trial]:
    return neighbours({str(n): [one.enrol[0], *one.test] for n, one in enumerate(ocean_speakers("children")[half])})


def librispeech_neighbours(half: slice) -> Iterator[Trial]:
    return neighbours(audiobooks(half))


def pronounced(folder: str, half: slice) -> Iterator[Trial]:
    """A folder of the learners, with the experts' marks from 0 to 1."""
    rows = (line.split() for line in (OCEAN / folder / "phone-scores").read_text().splitlines())
    marks = {name: [(phone, float(mark) / 2) for phone, mark in (m.split(":") for m in own)] for name, *own in rows}
    for speaker, own in sorted(ocean(folder).by_speaker().items())[half]:
        yield from (Trial(speaker, en_us(), one.audio, one.text, marks=marks[one.id]) for one in own)


def paired(ours: Sequence[str], marks: Sequence[tuple[str, float]]) -> Iterator[tuple[int, float]]:
    """The place and the mark of each of our phones that the experts' pronunciation has too, or has another for."""
    for kind, start, end, theirs, _ in Levenshtein.opcodes(ours, [phone for phone, _ in marks]):
        if kind in ("equal", "replace"):
            yield from ((at, marks[theirs + at - start][1]) for at in range(start, end))


def scored(folder: str, half: slice) -> Iterator[tuple[fa.AlignedSegment, float]]:
    """Each phone that was placed, with its experts' mark."""
    for trial in pronounced(folder, half):
        phones = found.phones if (found := trial.aligned()) else ()
        yield from ((phones[at], mark) for at, mark in paired([phone.text for phone in phones], trial.marks))


PROMPT_TRIALS: dict[str, Callable[[slice], Iterable[Trial]]] = {
    "learners": learners,
    "librispeech": librispeech,
    "Kaldi's tri3b": tri3b,
    "men's model": mismatched_model,
    "cards": cards,
    "children's neighbours": children_neighbours,
    "librispeech's neighbours": librispeech_neighbours,
}
PROMPT_TASKS = {f"prompts, {name}": partial(outcomes, trials) for name, trials in PROMPT_TRIALS.items()}
