"""Numbers as they are usually read in American English."""

import re

_NUMBER = re.compile(
    r"(?P<minus>(?<![^\s(])[-−])?(?P<unit>[$£€])?(?P<whole>[0-9]{1,3}(?:,[0-9]{3})+(?![0-9])|[0-9]+)"
    r"(?:\.(?P<fraction>[0-9]+)|:(?P<minutes>[0-5][0-9])(?![0-9])|(?P<ordinal>(?i:st|nd|rd|th)\b)"
    r"|(?<=0)(?P<plural>'?[sS]\b))?"
)
_UNITS = {"$": ("dollar", "cent"), "£": ("pound", "pence"), "€": ("euro", "cent")}


def spelled_out(text: str) -> str:
    """The text with words, set off by spaces, in place of its numbers."""
    return _NUMBER.sub(_say_number, text)


def _say_number(number: re.Match[str]) -> str:
    whole = number["whole"]
    fraction = number["fraction"] or ""
    unit = _UNITS.get(number["unit"])
    if number["ordinal"]:
        said = _say(whole, "ordinal")
    elif minutes := number["minutes"]:
        past = "o'clock" if minutes == "00" else f"{'oh ' * (minutes < '10')}{_say(minutes.lstrip('0'))}"
        said = f"{_say(whole.lstrip('0') or '0')} {past}"
    elif unit and len(fraction) in (0, 2):
        amounts = zip((whole, fraction.lstrip("0")), unit, strict=True)
        said = " ".join(f"{_say(n)} {name}{'s' * (n != '1' and name != 'pence')}" for n, name in amounts if n)
    elif fraction:
        said = f"{_say(whole)} point {' '.join(map(_say, fraction))} {unit[0] + 's' if unit else ''}"
    else:
        said = _say(whole, "year" if len(whole) == 4 and "1100" <= whole < "2100" else "cardinal")
    if number["plural"]:
        said = re.sub("y$", "ie", said) + "s"
    return f" {'minus ' * bool(number['minus'])}{said} "


def _say(digits: str, form: str = "cardinal") -> str:
    from num2words import num2words

    bare = digits.replace(",", "")
    if len(bare) > 15 or (len(digits) > 1 and digits[0] == "0") or (len(bare) > 6 and bare == digits):
        return " ".join(map(_say, bare))  # a code or a telephone number
    return num2words(int(bare), to=form).replace(" and ", " ")
