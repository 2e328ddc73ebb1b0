"""What `auto` learns of a speaker: the tables of docs/measurements/adaptation.md."""

import argparse
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np

import fastadapt as fa
from bench.household import Take
from bench.tasks import AN4, BIGRAM, CORPORA, SPHINX_DICT, markdown, ocean, publish, task
from fastadapt.adaptation.method import reported, warped
from fastadapt.adaptation.templates import started_from
from fastadapt.api.inputs import as_corpus
from fastadapt.corpus.corpus import Corpus, CorpusEntry
from fastadapt.evaluation.scoring import Errors, count_errors
from fastadapt.support import parallel
from fastadapt.text.transcript import normalize

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
PAGE = "measurements/adaptation.md"
OLDEST_CHILD = 10
SENTENCES = ("en-us-to-children", "group", "en-us-to-adults", "adults-to-adults", "men-to-children", "men-to-women")
CONTROLS = {  # warps and tempos around the best pair
    "en-us-to-children": ((1.12, 1.18, 1.24), (1.4, 1.6)),
    "en-us-to-adults": ((1.02, 1.08, 1.14), (1.3, 1.5)),
    "men-to-children": ((1.12, 1.18, 1.24, 1.3), (1.0, 1.15)),
}


@dataclass(frozen=True)
class Case:
    model: fa.Model
    enrol: Corpus
    test: Corpus
    lm: object

    def profile(self, speaker: str, count: int, *, supervised: bool = True, method: str = "auto") -> fa.Profile:
        said = self.enrol.by_speaker()[speaker][:count]
        texts = [one.text for one in said] if supervised else None
        return fa.adapt(self.model, said, texts, lm=self.lm, method=method)

    def errors(self, profile_of: Callable[[str], fa.Profile | None] = lambda _: None) -> list[Errors]:
        """Of each speaker, in order."""

        def one(_: None, speaker: str) -> Errors:
            recognizer = fa.Recognizer(self.model, lm=self.lm, profile=profile_of(speaker))
            return scored(recognizer, self.test.by_speaker()[speaker])

        with parallel.threads(None) as workers:
            return list(workers(one, None, list(self.test.by_speaker())))

    def adapted(self, count: int, **options: object) -> list[Errors]:
        return self.errors(partial(self.profile, count=count, **options))


def scored(recognizer: fa.Recognizer, utterances: Sequence[CorpusEntry]) -> Errors:
    pairs = ((" ".join(normalize(one.text)), recognizer.decode(one).text) for one in utterances)
    return sum((count_errors(said.lower().split(), heard.lower().split()) for said, heard in pairs), Errors())


@cache
def case(name: str) -> Case:
    if name.startswith("en-us-to-"):
        enrol, test = (ocean(f"{name.removeprefix('en-us-to-')}_{part}") for part in ("enrol", "test"))
        return Case(fa.load_model("en-us", lexicon=SPHINX_DICT), enrol, test, BIGRAM)
    if name == "group":
        everyone = ocean("train_all")
        children = everyone.subset(lambda one: everyone.ages[one.speaker] <= OLDEST_CHILD)
        plain = case("en-us-to-children")
        return replace(plain, model=fa.adapt_group(plain.model, children))
    if name == "tri3b":
        return replace(case("en-us-to-children"), model=fa.load_model(CORPORA.parent / "peer-files/kaldi/tri3b"))
    if name == "native":
        speech = as_corpus(CORPORA / "timit-sample")
        return Case(fa.load_model("en-us"), speech, speech, None)
    if name == "digits":
        enrol, test = (as_corpus(CORPORA / "digits" / part) for part in ("enrol", "test"))
        return Case(fa.load_model("en-us"), enrol, test, DIGITS)
    trained = task(name)
    return Case(trained.model(), trained.enrol, trained.test, trained.lm)


def rate(errors: Sequence[Errors]) -> float:
    return sum(errors, Errors()).rate


def cell(errors: Sequence[Errors]) -> str:
    """All speakers, and in brackets those who were not tuned on."""
    return f"{rate(errors):.1f} ({rate(errors[1::2]):.1f})"


def sentences() -> None:
    rows = []
    for name in SENTENCES:
        own = case(name)
        runs = (own.errors(), own.adapted(1), own.adapted(1, supervised=False), own.adapted(10))
        rows.append([name, *map(cell, runs)])
        print(rows[-1], flush=True)
    header = ["task", "unadapted", "1 utterance", "the same, no transcript", "10 utterances"]
    publish(PAGE, "sentences", markdown(header, rows))


def controls() -> None:
    rows = []
    for name, grid in CONTROLS.items():
        own = case(name)
        blank = fa.Profile(own.model.fingerprint, fa.Report("none"))
        rates = {}
        for warp, tempo in product(*grid):
            profile = reported(warped(own.model, blank, warp), tempo=tempo)
            rates[warp, tempo] = rate(own.errors(lambda _, profile=profile: profile))
        print(name, rates, flush=True)
        best = min(rates, key=rates.__getitem__)
        without = rate(own.adapted(1, method="auto:tempo=false:bank=false"))
        rows.append([name, f"{rates[best]:.1f} (warp {best[0]}, tempo {best[1]})", without])
    header = ["task", "the best single warp and tempo", "`auto:tempo=false:bank=false`, 1 utterance"]
    publish(PAGE, "controls", markdown(header, rows))


def templates() -> None:
    """One utterance with and without en-us's templates. The control is the group's template with no enrolment."""
    rows = []
    for name, template in ("en-us-to-children", "children"), ("en-us-to-adults", "learners"):
        own = case(name)
        typical = own.model.templates[template]
        blank = fa.Profile(
            own.model.fingerprint, fa.Report("auto", typical.warp, tempo=typical.tempo), compensates=True
        )
        alone = own.errors(lambda _, profile=started_from(own.model, blank, template): profile)  # noqa: B008
        rows.append([name, *_with_and_without(own), cell(alone)])
    for name, corpus in ("librispeech", "librispeech"), ("native", "timit-sample"):
        for snr, room in (None, "quiet"), (10, "kitchen at 10 dB"):
            speakers = as_corpus(CORPORA / corpus).by_speaker().values()
            enrol, test = (
                Corpus(
                    name,
                    tuple(
                        replace(one, audio=Take(Path(one.audio), ()).audio(snr))
                        for own in speakers
                        for one in own[part]
                    ),
                )
                for part in (slice(2, 3), slice(3, 8))
            )
            rows.append([f"{name}, {room}", *_with_and_without(Case(fa.load_model("en-us"), enrol, test, None)), ""])
    header = ["task", "`auto:bank=false`", "`auto`", "speakers who got a template", "the template alone"]
    publish(PAGE, "templates", markdown(header, rows))


def _with_and_without(own: Case) -> list[str]:
    profiles = {speaker: own.profile(speaker, 1) for speaker in own.enrol.by_speaker()}
    started = sum(profile.report.template is not None for profile in profiles.values())
    return [
        cell(own.adapted(1, method="auto:bank=false")),
        cell(own.errors(profiles.get)),
        f"{started} of {len(profiles)}",
    ]


def native() -> None:
    own = case("native")
    plain = fa.Recognizer(own.model)
    adapted = own.errors(lambda speaker: plain.adapted_to(own.test.by_speaker()[speaker]).profile)
    rows = [["native", cell(own.errors()), cell(adapted)]]
    publish(PAGE, "native", markdown(["task", "`decode`", "`decode --adapt`"], rows))


def words() -> None:
    own = case("digits")
    runs = [own.errors(), *(own.adapted(count) for count in range(1, 11))]
    rows = [[name, *(f"{run[n].rate:.0f}" for run in runs)] for n, name in enumerate(own.test.by_speaker())]
    rows.append(["all", *map(rate, runs)])
    publish(PAGE, "words", markdown(["words enrolled", *map(str, range(11))], rows))


def an4_words() -> None:
    """Each AN4 speaker who says single words enrols with 1, 2... of them, and is tested on their other speech."""
    everyone = Corpus("an4", task("an4").training.utterances + task("an4").test.utterances)
    model = fa.load_model("en-us")
    lm = AN4 / "etc" / "an4.lm"
    rises = []
    totals = [Errors(), Errors()]
    for said in everyone.by_speaker().values():
        single = [one for one in said if len(one.text.split()) == 1]
        for count in range(1, len(single) + 1):
            enrol = single[:count]
            test = [one for one in said if one not in enrol]
            profile = fa.adapt(model, enrol, [one.text for one in enrol])
            pair = [scored(fa.Recognizer(model, lm=lm, profile=each), test) for each in (None, profile)]
            rises.append(pair[1].rate - pair[0].rate)
            totals = [total + errors for total, errors in zip(totals, pair, strict=True)]
    header = ["enrolments", "unadapted", "adapted", "largest rise", "rises of over 4 points"]
    row = [len(rises), *(total.rate for total in totals), max(rises), sum(rise > 4 for rise in rises)]
    publish(PAGE, "an4-words", markdown(header, [row]))


def steadiness() -> None:
    rows = []
    for name in ("en-us-to-children", "en-us-to-adults"):
        own = case(name)
        row: list[object] = [name]
        for method in ("maplr", "auto"):
            warps = [[own.profile(s, count, method=method).warp for count in (1, 10)] for s in own.enrol.by_speaker()]
            row.append(f"{np.diff(warps).std():.3f}")
        rows.append(row)
    publish(PAGE, "steadiness", markdown(["task", "likelihood alone (`maplr`)", "`auto`"], rows))


PARTS = {part.__name__: part for part in (sentences, templates, native, words, an4_words, steadiness, controls)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}")
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    for chosen in parser.parse_args().parts or PARTS:
        PARTS[chosen]()
