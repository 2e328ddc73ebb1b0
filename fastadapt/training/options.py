"""What to train."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fastadapt.model.speakers import KINDS
from fastadapt.model.topology import MAX_STATES
from fastadapt.support.arrays import require


@dataclass(frozen=True, kw_only=True)
class TrainingOptions:
    """The keyword options of `train`; docs/training.md describes them."""

    context: str = "mono"
    tying: str = "state"
    states: int | str | Mapping[str, int] = 3
    gaussians: int | None = None
    senones: int | None = None
    algorithm: str = "baum-welch"
    lda: bool = False
    flat_start: bool = False
    stress: bool = False
    phone_classes: Mapping[str, str] = field(default_factory=dict)
    sat: str | bool | None = None
    sat_classes: int = 1
    fixed_variances: bool = False
    bank: bool = False
    published: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "sat", "exact" if self.sat is True else self.sat or None)
        for name, choices in (
            ("context", ("mono", "triphone")),
            ("tying", ("state", "ptm")),
            ("algorithm", ("baum-welch", "viterbi")),
            ("sat", (None, *KINDS)),
        ):
            value = getattr(self, name)
            require(value in choices, f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")
        states = self.states.values() if isinstance(self.states, Mapping) else [self.states]
        for name, values, most in (
            ("states", [] if self.states == "auto" else states, MAX_STATES),
            ("gaussians", [self.gaussians], 512),
            ("senones", [self.senones], 30_000),
            ("sat_classes", [self.sat_classes], 32),
        ):
            for value in values:
                usable = (value is None and name in ("gaussians", "senones")) or (
                    isinstance(value, int) and 0 < value <= most
                )
                require(usable, f"{name} must be a whole number from 1 to {most}, not {value!r}")
        require(self.sat_classes == 1 or self.sat in ("exact", "inverse"), "sat_classes needs exact or inverse SAT")
        require(not self.published or self.sat or self.bank, "published changes SAT and the bank; add --sat or --bank")
