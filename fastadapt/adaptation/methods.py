"""The methods, by public name."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from importlib import import_module
from typing import Any, NoReturn

from fastadapt.adaptation.method import Method
from fastadapt.adaptation.profile import Profile
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, listing

# Each method's module and class. Only the one in use is imported, which a short-lived process notices.
METHODS = {
    "auto": "auto.Auto",
    "none": "method.Unadapted",
    "g-pa": "peak_alignment.GlobalWarp",
    "gpaa": "peak_alignment.Gpaa",
    "pa": "peak_alignment.Piecewise",
    "ppaa": "peak_alignment.Ppaa",
    "mpaa": "peak_alignment.Mpaa",
    "psat-gpaa": "peak_alignment.PsatGpaa",
    "psat-mpaa": "peak_alignment.PsatMpaa",
    "vtln": "vtln.Vtln",
    "la-vtln": "vtln.LinearisedVtln",
    "mllr": "mllr.Mllr",
    "fmllr": "fmllr.Fmllr",
    "basis-fmllr": "fmllr.BasisFmllr",
    "map": "map.MapMethod",
    "vtln+map": "vtln.VtlnMap",
    "vtln+mllr": "vtln.VtlnMllr",
    "maplr": "auto.Maplr",
    "vts": "method.Vts",
    "select": "bank.Select",
    "bank": "bank.FromBank",
}


@dataclass(frozen=True, kw_only=True)
class _Absent(Method):
    """Stands in for the user's own method that made a profile. The profile can be used, but not continued."""

    def initialize(self, *_: Any) -> NoReturn:
        raise InputError(
            f"the profile was made by {self.name}, which is not built in, so it cannot go on learning by itself;"
            " give that method as method= in Python, or use the profile without adapting"
        )


def method_for(name: str | Method | None, profile: Profile | None, **options: Any) -> Method:
    """A method by name, with any options after colons, as in "mllr:shape=full"; or one that the user has made.

    Without a name it is the method of the `profile` that is being continued, or auto.
    """
    if isinstance(name, Method):
        return _own(name, options)
    if name is None:
        name = profile.report.method if profile else "auto"
        if name not in METHODS:
            return type("Absent", (_Absent,), {"name": name})()
    is_class = isinstance(name, type) and issubclass(name, Method)
    require(not is_class, f"give an instance of the method, as in {getattr(name, '__name__', '')}()")
    require(isinstance(name, str), f"a method is given by its name or as a Method, not as {type(name).__name__}")
    name, *settings = name.strip().split(":")
    require(name in METHODS, f"there is no method {name!r}; choose from {', '.join(METHODS)}")
    options |= {key.replace("-", "_"): _value(text) for key, _, text in (pair.partition("=") for pair in settings)}
    kind = _class_of(name)
    check_options(kind.name, kind, options)
    if options.get("published") is True:
        for ancestor in kind.__mro__:
            options = vars(ancestor).get("PUBLISHED", {}) | options
    return kind(**options)


def labelled(methods: Iterable[str | Method]) -> dict[str, Method]:
    """Methods by a label for each: the name as given, or an instance's name and the options that it changes."""
    found: dict[str, Method] = {}
    for given in methods:
        method = method_for(given, None)
        changed = (f"{f.name}={value}" for f in fields(method) if (value := getattr(method, f.name)) is not f.default)
        label = given if isinstance(given, str) else ":".join([method.name, *changed])
        require(type(found.setdefault(label, method)) is type(method), f"two methods are called {label}; rename one")
    return found


def _class_of(name: str) -> type[Method]:
    module, title = METHODS[name].split(".")
    return getattr(import_module(f"fastadapt.adaptation.{module}"), title)


def check_options(name: str, kind: Any, options: dict[str, Any]) -> None:
    """Refuse the options of `name` that are not fields of the dataclass `kind`."""
    known = [option.name for option in fields(kind)]
    strange = sorted(options.keys() - set(known))
    require(not strange, f"{name} has no option {listing(strange)}; it has {', '.join(known)}")


def _own(method: Method, options: dict[str, Any]) -> Method:
    """A user's method. A profile records only its name, so that name must not pass for a built-in one."""
    kind = type(method)
    name = getattr(kind, "name", None)
    usable = isinstance(name, str) and name and (name not in METHODS or kind is _class_of(name))
    require(usable, f'{kind.__name__} needs a name that no built-in method has, as in: name = "mine"')
    check_options(kind.name, kind, options)
    return replace(method, **options) if options else method


def _value(text: str) -> object:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return {"true": True, "false": False}.get(text.lower(), text)
