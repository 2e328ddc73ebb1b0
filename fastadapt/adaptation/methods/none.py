"""No adaptation, as the row to compare with."""

from dataclasses import dataclass

from fastadapt.adaptation.method import Method


@dataclass(frozen=True, kw_only=True)
class Unadapted(Method):
    name = "none"
    learns = False
    aligns = False
