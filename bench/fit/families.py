"""Telling a family's voices apart: fitting adaptation/speaker_id.py, and the tables of docs/measurements/streams.md."""

import argparse
import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.optimize import minimize

import fastadapt as fa
from bench.accuracy.speakers import case
from bench.household import RATE, kitchen
from bench.tasks import WORK, markdown, publish
from fastadapt.adaptation import speaker_id
from fastadapt.adaptation.profile import Evidence
from fastadapt.adaptation.speaker_id import Voiceprint
from fastadapt.adaptation.speech import Speech
from fastadapt.corpus.corpus import CorpusEntry

PAGE = "measurements/streams.md"
HALVES = {"tuning": slice(0, None, 2), "others": slice(1, None, 2)}
FAMILIES = 300
SNR_DB = 12  # The utterance's mean power lies this far above the kitchen's.
# The thresholds give these shares on the tuning speakers.
MISSED_SHARE = 0.04  # This share of a person's sentences lies below NAMED_LOG_ODDS.
INTRUDING_SHARE = 0.005  # This share of other people's sentences lies above CERTAIN_LOG_ODDS.
SPLIT_SHARE = 0.01  # This share of a person's sentences, in any condition, lies below ANOTHER_LOG_ODDS.
RESTART_SHARE = 0.001  # This share of a person's sentences, in any condition, lies below RESTART_LOG_ODDS.


@dataclass(frozen=True)
class Person:
    """The evidence of their profiles by kind, and of their test utterances by condition."""

    is_child: bool
    enrolled: dict[str, Evidence]
    said: dict[str, list[Evidence]]


def model() -> fa.Model:
    return case("en-us-to-children").model


def heard(samples: np.ndarray) -> Evidence:
    return Voiceprint.heard(model(), [Speech.of(model().front_end, samples).trimmed()]).evidence


def _opening(samples: np.ndarray) -> np.ndarray:
    """Up to the end of its first 0.7 s of speech, which is about a wake phrase."""
    speech = Speech.of(model().front_end, samples)
    return samples[: speech.activity.cumsum().searchsorted(70) * speech.front.hop]


def _in_kitchen(samples: np.ndarray) -> np.ndarray:
    noise = kitchen()[len(samples) * 37 % (len(kitchen()) - len(samples)) :][: len(samples)]
    return samples + noise * (samples.std() / noise.std() * 10 ** (-SNR_DB / 20))


def _person(is_child: bool, enrolment: Sequence[CorpusEntry], test: Sequence[CorpusEntry], count: int) -> Person:
    one, full, ten = (
        fa.adapt(model(), enrolment[:n], [said.text for said in enrolment[:n]]) for n in (1, count, len(enrolment))
    )
    older = replace(full, evidence=replace(full.evidence, ubm_sums=None))
    profiles = {"full": full, "one": one, "ten": ten, "older": older}
    audio = [said.load(RATE) for said in test]
    changes = {"whole": np.asarray, "opening": _opening, "kitchen": _in_kitchen}
    return Person(
        is_child,
        {kind: Voiceprint.of(model(), profile).evidence for kind, profile in profiles.items()},
        {name: [heard(change(samples)) for samples in audio] for name, change in changes.items()},
    )


@cache
def people(half: str) -> list[Person]:
    """They are kept in the work folder. Delete `families` there when the front end changes."""
    path = WORK / "families" / f"{half}.pickle"
    if not path.exists():
        found = []
        for name in ("digits",) if half == "digits" else ("en-us-to-children", "en-us-to-adults"):
            enrol, test = case(name).enrol.by_speaker(), case(name).test.by_speaker()
            for speaker in sorted(enrol)[HALVES.get(half, slice(None))]:
                found.append(_person("children" in name, enrol[speaker], test[speaker], 10 if name == "digits" else 5))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps([vars(person) for person in found]))
    return [Person(**fields) for fields in pickle.loads(path.read_bytes())]


def _as_recorded(person: Person, evidence: Evidence) -> Evidence:
    return evidence


def _equalised(person: Person, evidence: Evidence) -> Evidence:
    """As if everybody had one long-term spectrum. It takes away the microphone's, and the voice's own too."""
    if (sums := evidence.spectrum_sums) is None:
        return evidence
    total = sum(
        one.spectrum_sums for one in (*person.said["whole"], person.enrolled["full"]) if one.spectrum_sums is not None
    )
    return replace(evidence, spectrum_sums=sums - sums[-1] * np.append(total[:-1] / total[-1], 0))


def _without_spectrum(person: Person, evidence: Evidence) -> Evidence:
    return replace(evidence, spectrum_sums=None)


def _gaussians_alone(person: Person, evidence: Evidence) -> Evidence:
    return replace(evidence, spectrum_sums=None, pitch_sums=None)


Change = Callable[[Person, Evidence], Evidence]
CONDITIONS: dict[str, tuple[str, str, Change]] = {
    "as recorded": ("full", "whole", _as_recorded),
    "control: without the spectrum": ("full", "whole", _without_spectrum),
    "control: everybody given one long-term spectrum": ("full", "whole", _equalised),
    "the Gaussians alone": ("full", "whole", _gaussians_alone),
    "the first 0.7 s of speech": ("full", "opening", _as_recorded),
    f"enrolled in quiet, heard in the kitchen at {SNR_DB} dB": ("full", "kitchen", _as_recorded),
    "enrolled on one sentence": ("one", "whole", _as_recorded),
    "enrolled on ten sentences": ("ten", "whole", _as_recorded),
    "profiles without a voiceprint, as older releases made": ("older", "whole", _as_recorded),
}


def terms(group: Sequence[Person], kind: str, condition: str, change: Change) -> np.ndarray:
    """(speakers, utterances, profiles, terms)."""
    known = [Voiceprint(model(), change(person, person.enrolled[kind])) for person in group]
    said = [[Voiceprint(model(), change(person, one)) for one in person.said[condition]] for person in group]
    return np.array([speaker_id.comparison_terms(known, own).swapaxes(0, 1) for own in said])


def _split(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The trials of (speakers, utterances, profiles, ...) with the speaker's own profile, and those with another."""
    pairs = values.swapaxes(1, 2)
    same = np.eye(len(values), dtype=bool)
    return np.concatenate(pairs[same]), np.concatenate(pairs[~same])


def fit() -> None:
    """Logistic regression at even odds, on the tuning speakers in every condition."""
    trials = [_split(terms(people("tuning"), *condition)) for condition in CONDITIONS.values()]
    own, others = (np.concatenate(side) for side in zip(*trials, strict=True))
    best = minimize(lambda w: np.logaddexp(0, -own @ w).mean() + np.logaddexp(0, others @ w).mean(), 0 * own[0])
    weights = best.x.round(2)
    print(f"WEIGHTS = np.array({weights.tolist()})  # loss {best.fun:.3f}")
    print(f"NAMED_LOG_ODDS = {np.quantile(trials[0][0] @ weights, MISSED_SHARE):.1f}")
    print(f"CERTAIN_LOG_ODDS = {np.quantile(trials[0][1] @ weights, 1 - INTRUDING_SHARE):.1f}")
    print(f"ANOTHER_LOG_ODDS = {np.quantile(own @ weights, SPLIT_SHARE):.1f}")
    print(f"RESTART_LOG_ODDS = {np.quantile(own @ weights, RESTART_SHARE):.1f}")


def _families(group: Sequence[Person]) -> Iterator[np.ndarray]:
    """Two adults and two children, then an adult guest and a child guest."""
    rng = np.random.default_rng(0)
    is_child = np.array([person.is_child for person in group])
    for _ in range(FAMILIES):
        yield np.array([rng.permutation(np.flatnonzero(is_child == kind))[:3] for kind in (False, True)]).T.ravel()


def _named(odds: np.ndarray) -> np.ndarray:
    """Whether each utterance of (people, utterances, their profiles) is given to its speaker."""
    return (odds.argmax(axis=2) == np.arange(len(odds))[:, None]) & (odds.max(axis=2) > speaker_id.NAMED_LOG_ODDS)


def _figures(group: Sequence[Person], condition: tuple[str, str, Change]) -> list[str]:
    odds = terms(group, *condition) @ speaker_id.WEIGHTS
    shares = []
    for chosen in _families(group):
        members, guests = (odds[part][:, :, chosen[:4]] for part in (chosen[:4], chosen[4:]))
        best = guests.max(axis=2)
        shares.append(
            [
                _named(members).mean(),
                (best <= speaker_id.NAMED_LOG_ODDS).mean(),
                (best > speaker_id.CERTAIN_LOG_ODDS).mean(),
            ]
        )
    return [f"{100 * share:.1f}" for share in np.mean(shares, axis=0)]


def tables() -> None:
    rows = []
    for name, condition in CONDITIONS.items():
        tuning, others = (_figures(people(half), condition) for half in HALVES)
        rows.append([name, *(f"{new} ({old})" for new, old in zip(others, tuning, strict=True))])
    publish(PAGE, "families", markdown(["", "speaker named", "guests unnamed", "guests who teach a profile"], rows))
    rows = [
        [name, 100 * _named(terms(people("digits"), *condition) @ speaker_id.WEIGHTS).mean()]
        for name, condition in CONDITIONS.items()
        if condition[:2] in (("full", "whole"), ("older", "whole"))
    ]
    publish(PAGE, "digits", markdown(["", "speaker named"], rows))


if __name__ == "__main__":
    parts = {"tables": tables, "fit": fit}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, default="tables")
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    parts[parser.parse_args().part]()
