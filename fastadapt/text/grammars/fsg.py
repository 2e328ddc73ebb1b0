"""Sphinx's finite-state grammars."""

import math
from collections import defaultdict

from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, naming
from fastadapt.text.grammars.grammar import END, START, Grammar

_LONG = {"N": "NUM_STATES", "S": "START_STATE", "F": "FINAL_STATE", "T": "TRANSITION"}


def add_fsg(grammar: Grammar, lines: list[tuple[int, str]]) -> None:
    """Add the numbered lines from FSG_BEGIN on. The FSG's name is the rule."""
    name = lines[0][1].removeprefix("FSG_BEGIN").strip() or None
    states: dict[int, int] = defaultdict(grammar.state)
    given: dict[str, int] = {}

    def state(text: str) -> int:
        require("NUM_STATES" in given, "NUM_STATES must come first")
        require(_count(text) < given["NUM_STATES"], f"there is no state {text}: NUM_STATES is {given['NUM_STATES']}")
        return states[int(text)]

    for number, line in lines[1:]:
        keyword, *fields = line.partition(" #")[0].split()
        keyword = _LONG.get(keyword, keyword)
        with naming(f"line {number}"):
            if keyword == "FSG_END":
                for needed in ("START_STATE", "FINAL_STATE"):
                    require(needed in given, f"{needed} is missing")
                grammar.skip(START, given["START_STATE"], rule=name)
                grammar.skip(given["FINAL_STATE"], END)
                return
            if keyword == "TRANSITION":
                require(len(fields) in (3, 4), "a transition needs two states, a probability and at most one word")
                grammar.say(state(fields[0]), state(fields[1]), "".join(fields[3:]), _log_probability(fields[2]))
                continue
            require(keyword in _LONG.values(), f"expected {', '.join(_LONG.values())} or FSG_END, not {keyword[:40]!r}")
            require(len(fields) == 1 and keyword not in given, f"{keyword} must stand once, with one number")
            given[keyword] = _count(fields[0]) if keyword == "NUM_STATES" else state(fields[0])
    raise InputError(f"line {lines[-1][0]}: FSG_END is missing; the file may be cut short")


def _count(text: str) -> int:
    require(text.isdecimal() and len(text) < 10, f"expected a whole number, not {text[:40]!r}")
    return int(text)


def _log_probability(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    require(0 < value <= 1, f"a probability must be above 0 and at most 1, not {text[:40]!r}")
    return math.log(value)
