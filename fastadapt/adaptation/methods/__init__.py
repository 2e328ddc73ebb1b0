"""The methods, by public name."""

from dataclasses import fields
from typing import Any

from fastadapt.adaptation.method import Method
from fastadapt.adaptation.methods import auto, bank, fmllr, la_vtln, map, maplr, mllr, none, peak_alignment, psat, select, vtln
from fastadapt.arrays import require
from fastadapt.files import listing

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (
        auto.Auto,
        none.Unadapted,
        peak_alignment.GlobalWarp,
        peak_alignment.Gpaa,
        peak_alignment.Piecewise,
        peak_alignment.Ppaa,
        peak_alignment.Mpaa,
        psat.PsatGpaa,
        psat.PsatMpaa,
        vtln.Vtln,
        la_vtln.LinearisedVtln,
        mllr.Mllr,
        fmllr.Fmllr,
        map.Map,
        vtln.VtlnMap,
        vtln.VtlnMllr,
        maplr.Maplr,
        select.Select,
        bank.FromBank,
    )
}


def make_method(name: str, **options: Any) -> Method:
    require(isinstance(name, str) and name in METHODS, f"there is no method {name!r}; choose from {', '.join(METHODS)}")
    known = [option.name for option in fields(METHODS[name])]
    strange = sorted(options.keys() - set(known))
    require(not strange, f"{name} has no option {listing(strange)}; it has {', '.join(known)}")
    return METHODS[name](**options)
