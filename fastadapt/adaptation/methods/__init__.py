"""The methods, by public name."""

from contextlib import suppress
from dataclasses import fields
from importlib import import_module
from typing import Any

from fastadapt.adaptation.method import Method
from fastadapt.model.profile import Profile
from fastadapt.support.arrays import require
from fastadapt.support.messages import listing

# Where each one is. Only the one in use is imported, which a short-lived process notices.
METHODS = {
    "auto": "auto.Auto",
    "none": "none.Unadapted",
    "g-pa": "peak_alignment.GlobalWarp",
    "gpaa": "peak_alignment.Gpaa",
    "pa": "peak_alignment.Piecewise",
    "ppaa": "peak_alignment.Ppaa",
    "mpaa": "peak_alignment.Mpaa",
    "psat-gpaa": "psat.PsatGpaa",
    "psat-mpaa": "psat.PsatMpaa",
    "vtln": "vtln.Vtln",
    "la-vtln": "la_vtln.LinearisedVtln",
    "mllr": "mllr.Mllr",
    "fmllr": "fmllr.Fmllr",
    "basis-fmllr": "basis_fmllr.BasisFmllr",
    "map": "map.Map",
    "vtln+map": "vtln.VtlnMap",
    "vtln+mllr": "vtln.VtlnMllr",
    "maplr": "maplr.Maplr",
    "vts": "vts.Vts",
    "select": "select.Select",
    "bank": "bank.FromBank",
}


def method_for(name: str | None, profile: Profile | None, **options: Any) -> Method:
    """A method by name, with any options after colons, as in "mllr:shape=full".

    Without a name it is the method of the `profile` that is being continued, or auto.
    """
    require(name is None or isinstance(name, str), f"a method is given by its name, not as {type(name).__name__}")
    if name is None:
        name = profile.report.method if profile else "auto"
    name, *settings = name.strip().split(":")
    require(name in METHODS, f"there is no method {name!r}; choose from {', '.join(METHODS)}")
    options |= {key.replace("-", "_"): _value(text) for key, _, text in (pair.partition("=") for pair in settings)}
    module, title = METHODS[name].split(".")
    kind = getattr(import_module(f"{__name__}.{module}"), title)
    known = [option.name for option in fields(kind)]
    strange = sorted(options.keys() - set(known))
    require(not strange, f"{name} has no option {listing(strange)}; it has {', '.join(known)}")
    if options.get("published") is True:
        for ancestor in kind.__mro__:
            options = vars(ancestor).get("PUBLISHED", {}) | options
    return kind(**options)


def _value(text: str) -> object:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return {"true": True, "false": False}.get(text.lower(), text)
