"""What a method is: its options, and the steps `initialize`, `accumulate` and `estimate`, which the learner calls."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from functools import cache
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.warp import likeliest_warp
from fastadapt.frontend.warp import warp_matrix
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors, Statistics
from fastadapt.model.transforms import Transforms
from fastadapt.support.arrays import Array, copy_with, require

AT_TEST = (
    "the paper searches for the warp again on the test speech, which only `evaluate` does by itself;"
    " to do it here, adapt the adapted model to that speech with vtln"
)


def one_of(*choices: str) -> Any:
    """An option that takes one of these names, the first by default."""
    return field(default=choices[0], metadata={"choices": choices})


@dataclass(frozen=True)
class AlignedSpeech:
    """Aligned utterances laid end to end. The posteriors' weights include their confidence."""

    speech: Sequence[Speech]
    posteriors: Posteriors
    in_room: Array | None = None  # These are the features, where a room has changed them.

    def features(self, warp: float = 1.0) -> Array:
        return np.concatenate([one.features(warp) for one in self.speech]) if self.in_room is None else self.in_room


@dataclass(frozen=True, kw_only=True)
class Method:
    """A way to adapt. For one of your own, subclass it as a frozen dataclass with a `name` and an `estimate`.

    Attributes:
        passes: how often the speech is aligned, each time with the last estimate.
        soft: align by forward-backward, not Viterbi.
        published: run the paper's method as printed. `method_for` takes the options that are not given from each
            class's PUBLISHED. Where the default would back off, this only notes it.
    """

    name: ClassVar[str]
    learns: ClassVar[bool] = True  # If false, the model stays as it is.
    live: ClassVar[bool] = True  # It is false if the method changes the filter bank, which a stream cannot do.
    aligns: ClassVar[bool] = True  # If false, `initialize` is the whole method.
    canonical: ClassVar[bool] = True  # On a SAT model, the speaker-normalised Gaussians are the ones adapted.
    needs_voice: ClassVar[bool] = True  # Audio without a voice is left out, with a note.
    learns_mean: ClassVar[bool] = False  # The speaker's cepstral mean tops up that of short utterances.
    screens: ClassVar[bool] = False  # Transcripts that do not fit their audio are left out, with a note.
    PUBLISHED: ClassVar[Mapping[str, Any]] = {}  # These are the paper's options; they override those of base classes.

    passes: int = 2
    soft: bool = True
    published: bool = False

    def __post_init__(self) -> None:
        values = vars(self)
        is_built_in = type(self).__module__.startswith("fastadapt.")
        for option in _built_in_options(type(self)):  # type: ignore[arg-type]
            if not (is_built_in and values[option.name] is option.default):
                _check_option(option, getattr(self, option.name))

    @property
    def learns_tempo(self) -> bool:
        """Whether the hop follows the speaker's tempo, as it does in no paper's method."""
        return False

    @property
    def takes_template(self) -> bool:
        """Whether it starts from the model's template that fits best."""
        return False

    @property
    def compensates(self) -> bool:
        """Whether the model follows the noise, the channel and the band of the audio at hand."""
        return False

    def check(self, model: Model) -> None:
        """Refuse a model that lacks what the method needs."""

    def needs_moments(self, model: Model) -> bool:
        """Whether to accumulate what a feature transform needs."""
        return False

    def first_pass(self) -> "Method":
        """The method for an estimate that only serves to recognise the same speech again."""
        return self

    def in_stream(self, model: Model) -> "Method":
        """The method for dictation, which must not change its filter bank within an utterance, nor stall."""
        return self

    def at_test(self) -> "Method | None":
        """A method that the paper runs on the adapted model with the test speech itself, untranscribed."""
        return None

    def doubted(self, profile: Profile, cause: str, remedy: str) -> Profile:
        """Note that the speech cannot support what was asked. The caller applies `remedy` unless `published`."""
        outcome = "; the published form goes on regardless, and may do harm" if self.published else f", so {remedy}"
        return noted(profile, f"{profile.report.method}: {cause}{outcome}")

    def initialize(self, model: Model, profile: Profile, speech: Sequence[Speech]) -> Profile:
        """Learn what needs no words. The result decodes and aligns the speech."""
        return profile

    def accumulate(self, base: Model, current: Model, profile: Profile, aligned: AlignedSpeech) -> Profile:
        """Add the statistics of speech that `current` aligned."""
        raw = aligned.features(profile.filter_warp)
        moments = self.needs_moments(base)
        # Moments hold the Gaussians' own values, so those must be the base's.
        mixtures = base.mixtures if moments else current.mixtures
        stats = Statistics.accumulate(
            mixtures, current.transformed(raw), aligned.posteriors, observed=raw, moments=moments
        )
        return copy_with(profile, statistics=profile.statistics + stats if profile.statistics else stats)

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        """Fit the profile to all the statistics so far."""
        return profile


@dataclass(frozen=True, kw_only=True)
class Unadapted(Method):
    name = "none"
    learns = False
    aligns = False


@dataclass(frozen=True, kw_only=True)
class Vts(Method):
    name = "vts"
    aligns = False
    canonical = False

    @property
    def compensates(self) -> bool:
        return True


@cache
def _built_in_options(method: type) -> list[Field[Any]]:
    """The options that we check. A user's own may hold anything."""
    ours = [kind for kind in method.__mro__ if kind.__module__.startswith("fastadapt.")]
    names = {option.name for kind in ours for option in fields(kind)}
    return [option for option in fields(method) if option.name in names]


def _check_option(option: Field[Any], value: Any) -> None:
    if choices := option.metadata.get("choices"):
        usable = value in choices
        wanted = f"one of {', '.join(choices)}"
    elif option.type is bool:
        usable = isinstance(value, bool)
        wanted = "true or false"
    elif option.type in (int, int | None):
        usable = isinstance(value, int) and 0 < value < 2**31
        wanted = "a whole number above 0"
    else:
        usable = isinstance(value, Real) and 0 <= float(value) <= math.inf
        wanted = "a number, 0 or more"
    usable |= value is None and option.default is None
    require(usable, f"the option {option.name} must be {wanted}, not {value!r}")


def reported(profile: Profile, **facts: Any) -> Profile:
    return copy_with(profile, report=copy_with(profile.report, **facts))


def noted(profile: Profile, *notes: str) -> Profile:
    return reported(profile, notes=tuple(dict.fromkeys((*profile.report.notes, *notes))))


def ubm_warp(profile: Profile) -> float:
    """The warp that the voice suggests without its words."""
    scores = profile.evidence.warp_scores
    return 1.0 if scores is None else likeliest_warp(scores)


def bank_warp(model: Model, profile: Profile) -> float:
    """The warp that the template, or the pooled speakers of the bank, have already."""
    if profile.report.template is not None:
        return model.templates[profile.report.template].warp
    if profile.pool is None or not model.bank:
        return 1.0
    shares = model.bank.speaker_shares(profile.pool)
    return float(np.exp(shares @ np.log(model.bank.warps) / max(shares.sum(), 1e-9)))


def warped(model: Model, profile: Profile, warp: float, *, nearest: bool = False) -> Profile:
    """The profile with means A mu (Wang, Cui and Alwan, eq. 20), for what its filter bank and pool leave of `warp`."""
    A = warp_matrix(model.front_end, warp / profile.filter_warp / bank_warp(model, profile), nearest=nearest)
    return reported(copy_with(profile, transforms=Transforms.single(model.mixtures, A)), warp=warp)
