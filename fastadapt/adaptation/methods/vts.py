"""Vector Taylor series compensation alone: the room is followed, and the voice is left as it is."""

from dataclasses import dataclass

from fastadapt.adaptation.method import Method


@dataclass(frozen=True, kw_only=True)
class Vts(Method):
    name = "vts"
    aligns = False
    canonical = False

    @property
    def compensates(self) -> bool:
        return True
