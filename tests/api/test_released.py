"""Programs written against a release keep working: its names, arguments, defaults, commands and flags all remain.

`released.json` lists them. Additions are free; run this file to record them when they are released.
`test_meanings.py` pins what they return and print.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import click
import pytest

import fastadapt as fa
from fastadapt import kernels
from fastadapt.adaptation.methods import METHODS, method_for
from fastadapt.cli import commands
from fastadapt.evaluation.results import Row
from fastadapt.search.decoder import SearchOptions
from fastadapt.training.run import TrainingOptions

RELEASED = Path(__file__).with_name("released.json")
# Only these members of a model and a profile are public.
PARTLY_PUBLIC = {
    "Model": ("front_end", "features", "means", "variances", "weights", "codebook", "save", "describe"),
    "Profile": ("report", "warp", "apply", "with_transform", "plot", "save", "describe"),
}
MADE_BY_US = ("Model", "Profile", "Stream", "Follower", "Evaluation")


def signature(function):
    """Each parameter as its kind, its name, and its default if it has one."""
    return [
        [p.kind.name, p.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def members(name, kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    public = {member for member in (*fields, *dir(kind)) if not member.startswith("_")}
    return sorted(public & set(PARTLY_PUBLIC.get(name, public)))


def python_surface():
    found = {}
    for name in fa.__all__:
        value = getattr(fa, name)
        if inspect.isfunction(value):
            found[name] = signature(value)
        elif issubclass(value, Exception):
            found |= {f"{name} is a {base.__name__}": [] for base in value.__mro__[1:-3]}
        else:
            found[name] = [] if name in MADE_BY_US else signature(value)
            for member in members(name, value):
                part = getattr(value, member, None)
                found[f"{name}.{member}"] = signature(part) if inspect.isroutine(part) else []
    return found


def command_surface():
    found = {}
    for name in commands.list_commands(None):
        parameters = commands.get_command(None, name).params
        found[f"fastadapt {name}"] = [
            ["POSITIONAL_OR_KEYWORD", f"argument {n}", *([] if p.required else ["optional"])]
            for n, p in enumerate(p for p in parameters if isinstance(p, click.Argument))
        ]
        for option in (p for p in parameters if isinstance(p, click.Option)):
            for flag in (*option.opts, *option.secondary_opts):
                label = flag if option.is_flag else f"{flag} VALUE"
                found[f"fastadapt {name}"].append(["KEYWORD_ONLY", label, *([] if option.required else ["optional"])])
                found |= {f"fastadapt {name} {flag} {choice}": [] for choice in getattr(option.type, "choices", ())}
    return found


def option_surface():
    """The keywords that signatures hide behind `**options` and `**search`."""
    owners = {f"method {name}": method_for(name, None) for name in METHODS}
    owners |= {"train options": TrainingOptions, "search options": SearchOptions}
    return {
        name: [["KEYWORD_ONLY", option.name, "optional"] for option in dataclasses.fields(owner)]
        for name, owner in owners.items()
    }


def surface():
    rows = {f"Evaluation.row().{member}": [] for member in members("Row", Row)}
    loops = {f"kernels.{name}": signature(getattr(kernels, name)) for name in kernels.__all__}
    return python_surface() | command_surface() | option_surface() | rows | loops


def breaks(old, new):
    """What a call that suited the `old` parameters would trip over in the `new`."""
    by_name = {parameter[1]: parameter for parameter in new}
    for place, (kind, name, *default) in enumerate(old):
        if name not in by_name:
            yield f"{name} is gone"
        elif kind == "POSITIONAL_OR_KEYWORD" and (place >= len(new) or new[place][:2] != [kind, name]):
            yield f"{name} has moved"
        elif default and by_name[name][2:] != default:
            yield f"the default of {name} has changed"
    for kind, name, *default in new:
        if not default and not kind.startswith("VAR") and name not in [parameter[1] for parameter in old]:
            yield f"{name} is new and required"


def test_everything_released_remains():
    today = surface()
    released = json.loads(RELEASED.read_text())
    assert [name for name in released if name not in today] == []
    assert [(name, fault) for name, old in released.items() for fault in breaks(old, today[name])] == []


@pytest.mark.parametrize(
    ("changed", "fault"),
    [
        (lambda a, *, c=2: 0, "b is gone"),
        (lambda a, x=0, b=1, *, c=2: 0, "b has moved"),
        (lambda a, b=1, *, c=3: 0, "the default of c has changed"),
        (lambda a, b=1, *, c=2, d: 0, "d is new and required"),
        (lambda a=0, b=1, x=0, *, d=0, c=2: 0, None),
    ],
)
def test_a_break_is_found(changed, fault):
    assert next(breaks(signature(lambda a, b=1, *, c=2: 0), signature(changed)), None) == fault


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(parameters)}" for name, parameters in surface().items()]
    RELEASED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
