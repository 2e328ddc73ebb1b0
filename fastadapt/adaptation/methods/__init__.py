"""The methods, by public name."""

from contextlib import suppress
from dataclasses import fields
from typing import Any

from fastadapt.adaptation.method import Method
from fastadapt.adaptation.methods import auto, bank, fmllr, la_vtln, map, maplr, mllr, none, peak_alignment, psat, select, vtln
from fastadapt.arrays import require
from fastadapt.files import listing
from fastadapt.model.profile import Profile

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


def method_for(name: str | None, profile: Profile | None, **options: Any) -> Method:
    """A method by name, with any options after colons, as in "mllr:shape=full".

    Without a name it is the method of the `profile` that is being continued, or auto.
    """
    require(name is None or isinstance(name, str), f"a method is given by its name, not as {type(name).__name__}")
    name, *settings = (name if name is not None else profile.report.method if profile else "auto").strip().split(":")
    require(name in METHODS, f"there is no method {name!r}; choose from {', '.join(METHODS)}")
    options |= {key.replace("-", "_"): _value(text) for key, _, text in (pair.partition("=") for pair in settings)}
    known = [option.name for option in fields(METHODS[name])]
    strange = sorted(options.keys() - set(known))
    require(not strange, f"{name} has no option {listing(strange)}; it has {', '.join(known)}")
    return METHODS[name](**options)


def _value(text: str) -> object:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return {"true": True, "false": False}.get(text.lower(), text)
