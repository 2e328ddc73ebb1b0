"""The ways in which people read numbers, money, units, web addresses and Roman numerals aloud, the most usual first."""

import itertools
import re
import unicodedata
from functools import lru_cache

from fastadapt.text.lexicon import PUNCTUATION, Lexicon

MAX_READINGS = 12  # The ways to say a token multiply with its parts, so only the first are kept.
_FRACTIONS = "¼-¾⅐-⅞"
# Few transcripts hold numerals, so the patterns for them are compiled on first use.
_DOTTED_NUMBER = r"[0-9]+(?:\.[0-9]+){2,}"
_NUMBER = (
    r"(?P<minus>(?<![^\s(])[-−])?(?P<money>[$£€¥])?(?:(?<![0-9/])(?P<over>[0-9]{1,2}[/⁄][1-9][0-9]?)(?![0-9/])"
    rf"|(?P<dotted>{_DOTTED_NUMBER})"
    r"|(?P<whole>[0-9]{1,3}(?:,[0-9]{3})+(?![0-9])|[0-9]+|(?<![\w.])(?=\.[0-9]))"
    r"(?:\.(?P<decimals>[0-9]+)|:(?P<minutes>[0-5][0-9])(?![0-9])|(?P<ordinal>(?i:st|nd|rd|th)\b)"
    r"|(?<=0)(?P<plural>'?[sS]\b))?"
    r"(?P<unit>[$£€¥¢]|°[CF]?|[A-Za-z/]+\b(?![0-9]))?)"
)
_FOREIGN_NUMBER = r"([0-9]{1,3}(?:[.'][0-9]{3})+(?![0-9])|[0-9]+)(?:[,.]([0-9]+))?(ère|er|re|ème|e|º|ª)?"
_MONEY = {"$": ("dollar", "cent"), "£": ("pound", "pence"), "€": ("euro", "cent"), "¥": ("yen", "sen")}
_SCALES = {"k": "thousand", "m": "million", "b": "billion", "bn": "billion"}
_SCALES |= {name: name for name in ("hundred", "thousand", "million", "billion", "trillion")}
_UNITS = {
    **{sign: names[0] for sign, names in _MONEY.items()},
    **{"¢": "cent", "°": "degree", "°c": "degree celsius", "°f": "degree fahrenheit"},
    **{"km": "kilometer", "m": "meter", "cm": "centimeter", "mm": "millimeter", "mi": "mile", "ft": "foot"},
    **{"kg": "kilogram", "g": "gram", "mg": "milligram", "lb": "pound", "lbs": "pound", "oz": "ounce"},
    **{"l": "liter", "ml": "milliliter", "h": "hour", "hr": "hour", "hrs": "hour", "min": "minute"},
    **{"s": "second", "sec": "second", "ms": "millisecond", "hz": "hertz", "khz": "kilohertz", "kw": "kilowatt"},
    **{"kb": "kilobyte", "mb": "megabyte", "gb": "gigabyte", "mph": "mile per hour", "km/h": "kilometer per hour"},
}
_PLURALS = {"foot": "feet", "half": "halves"} | {same: same for same in ("pence", "yen", "sen", "hertz", "kilohertz")}
_MONTH = r"(?i)(jan|febr?)(uary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|(sept?|oct|nov|dec)([eo]m?ber)?"
_SIGNS = {"&": " and ", "%": " percent ", "+": " plus ", "=": " equals ", "@": " at "}
# num2words gives only the numbers, so these are each language's words for the decimal comma, %, & and the dot.
_FOREIGN_SIGNS = {
    "fr": ("virgule", "pour cent", "et", "point"),
    "de": ("komma", "prozent", "und", "punkt"),
    "es": ("coma", "por ciento", "y", "punto"),
    "it": ("virgola", "per cento", "e", "punto"),
    "pt": ("vírgula", "por cento", "e", "ponto"),
    "nl": ("komma", "procent", "en", "punt"),
}
# Without a scheme, www, an @ or a path, only a usual ending tells an address from sentences that lack a space.
_ADDRESS = (
    r"(?i:[a-z]+://|www\.)\S+|[\w.+-]+@[\w-]+(?:\.[\w-]+)+|(?:[\w-]+\.)+[a-z]{2,}/\S*|(?:[\w-]+\.)*[\w-]{2,}\."
    r"(?:(?i:com|org|net|edu|gov)|info|io|ai|dev|app|tv|co|uk|eu|de|fr|nl|ca|au|ch|jp|cn|ru|html?|pdf|txt|py|js)"
)
_ADDRESS_SIGNS = {".": ["dot"], "/": ["slash", "forward slash"], ":": ["colon"], "-": ["dash", "hyphen", ""]}
_ADDRESS_SIGNS |= {"_": ["underscore"], "?": ["question mark"], "#": ["hash"], "~": ["tilde"]}
_ADDRESS_SIGNS |= {sign: [name] for sign, name in _SIGNS.items()}
_CHINESE_DIGITS = "零一二三四五六七八九"
_TRADITIONAL = str.maketrans("万亿点两负", "萬億點兩負")
_DIGIT_OR_SIGN = re.compile(rf"[0-9{_FRACTIONS}&%+=@]")

_ROMAN_NUMERAL = re.compile(r"(?=.)M{0,3}(CM|CD|D?C{0,3})(XC|XL|L?X{0,3})(IX|IV|V?I{0,3})")
_ROMAN_VALUES = {"I": 1, "V": 5, "X": 10, "L": 50, "C": 100, "D": 500, "M": 1000}
_ROMAN_LETTERS = frozenset("IVXLCDMivxlcdm")
# After one of these words, letters such as V are likely to be a numeral.
_BEFORE_ROMAN = (
    r"(?i)chap(ter|itre)?|kapitel|cap[ií]t[uo]lo|part(e|ie)?|book|vol(ume)?|act|scene|canto|section|article|appendix"
    r"|psalm|sonnet|lesson|stage|phase|type|class|war|henry|charles|james|elizabeth|george|edward|richard|william"
    r"|louis|philip|paul|napoleon|alexander|nicholas|peter|francis"
)


def number_readings(token: str, before: str, after: str, lexicon: Lexicon | None) -> list[str]:
    """The ways to say a token's digits, signs or unit in words, given its neighbours; empty if it has none."""
    bare = token.strip(PUNCTUATION).lower()
    follows_number = bool(re.search(f"[0-9{_FRACTIONS}]$", before)) and (bare in _UNITS or bare in _SCALES)
    if not follows_number and not _DIGIT_OR_SIGN.search(token):
        return []
    if (language := _language_of(lexicon)) != "en":
        return [] if follows_number else _chinese(token) if language == "zh" else _foreign(token, language)
    if follows_number:
        if (sign := re.search("[$£€¥]", before)) and bare in _SCALES:
            return [f"{_SCALES[bare]} {name}" for name in [*_unit_forms(_MONEY[sign[0]][0], False), ""]]
        return _unit_forms(_UNITS[bare], before == "1") if bare in _UNITS else []
    token = re.sub(f"[{_FRACTIONS}]", lambda found: f" {unicodedata.normalize('NFKD', found[0])} ", token)
    token = re.sub("[&%+=@]", lambda sign: _SIGNS[sign[0]], token)
    parts: list[list[str]] = []
    done = 0
    for number in itertools.islice(re.finditer(_NUMBER, token), 200):
        between = token[done : number.start()]
        is_range = done and between in ("-", "–")
        parts.append([between, "to"] if is_range else ["number", ""] if between == "#" else [between])
        mixed = not between.strip() and (done > 0 or before.isdigit())
        dated = any(re.fullmatch(_MONTH, word.strip(PUNCTUATION)) for word in (before, after))
        parts.append(_english(number, mixed, dated, after.strip(PUNCTUATION).lower() in _SCALES))
        done = number.end()
    return _combinations(*parts, [token[done:]])


def address_readings(token: str, lexicon: Lexicon | None) -> list[str]:
    """The ways to say a web or mail address, with and without its scheme and www; empty for any other token."""
    if "." not in (address := token.strip(PUNCTUATION + "<>/")) or not re.fullmatch(_ADDRESS, address):
        return []
    language = _language_of(lexicon)
    signs = _ADDRESS_SIGNS if language == "en" else {".": list(_FOREIGN_SIGNS.get(language[:2], [""])[-1:])}

    def ways(part: str) -> list[str]:
        if not part.isalpha():
            return signs.get(part) or (number_readings(part, "", "", lexicon) if part.isdigit() else [""]) or [part]
        letters = " ".join(part)
        if len(part) <= 5 and re.fullmatch("(?i)[b-df-hj-np-tv-xz]+", part):
            return [letters]
        if len(part) > 3 or part in ("com", "org", "net"):
            return [part]
        return [part, letters] if lexicon is None or part in lexicon else [letters]

    forms = dict.fromkeys(re.sub(start, "", address) for start in ("^", r"^\w+://", r"(?i)^(\w+://)?www\."))
    said = (_combinations(*map(ways, re.findall(r"[^\W\d_]+|[0-9]+|.", form))) for form in forms)
    return [reading for readings in said for reading in readings[: MAX_READINGS // len(forms)]]


def integer_readings(number: int, lexicon: Lexicon | None) -> list[str]:
    """The usual ways to say a whole number that is a quantity, which is not digit by digit."""
    digits = str(abs(number))
    if (language := _language_of(lexicon)) != "en":
        from num2words import num2words

        return _chinese(str(number), counting=True) if language == "zh" else [num2words(number, lang=language)]
    said = _integer(f"{abs(number):,}" if len(digits) > 4 else digits, counting=False)
    said = [one for one in said if len(digits) < 2 or one not in (_digits(digits, "zero"), _digits(digits, "oh"))]
    return _combinations(["minus", "negative"], said) if number < 0 else said[: 1 if len(digits) < 2 else None]


def roman_readings(token: str, before: str, lexicon: Lexicon) -> tuple[list[str], bool]:
    """How a token is read if it is a Roman numeral, and whether that is likelier than its being anything else."""
    bare = token.strip(PUNCTUATION + "—–…")
    is_sign = not bare.isascii() and all("Ⅰ" <= letter <= "ⅿ" for letter in bare)
    bare = unicodedata.normalize("NFKC", bare) if is_sign else bare
    if not (_ROMAN_LETTERS.issuperset(bare) and _ROMAN_NUMERAL.fullmatch(numeral := bare.upper())):
        return [], False
    numbered = bool(re.fullmatch(_BEFORE_ROMAN, before.lstrip("\"'(“«").removesuffix(".")))
    small = len(numeral) > 1 and set(numeral) <= set("IVX") and (bare.isupper() or numbered or bare not in lexicon)
    if not (is_sign or numbered or small or bare[1:].isupper()):
        return [], False
    values = [_ROMAN_VALUES[letter] for letter in numeral]
    total = sum(-value if value < then else value for value, then in zip(values, [*values[1:], 0], strict=True))
    language = _language_of(lexicon)
    cardinal, ordinal, year = (
        _said_number(str(total), form, language=language) for form in ("cardinal", "ordinal", "year")
    )
    readings = [cardinal, f"the {ordinal}", ordinal, year] if language == "en" else [cardinal, ordinal]
    # "The part I like" and "the type mix" have no numerals.
    return readings, is_sign or small or (numbered and (numeral in "VX" or bare not in lexicon))


@lru_cache(maxsize=4)
def _language_of(lexicon: Lexicon | None) -> str:
    """The language, as num2words names it, of which the lexicon holds most number words; English in a tie."""
    if lexicon is None:
        return "en"
    from num2words import CONVERTER_CLASSES, num2words

    def known(language: str) -> int:
        try:
            return sum(num2words(number, lang=language) in lexicon for number in range(1, 21))
        except Exception:  # One converter's fault must not cost the other languages.
            return 0

    # Large lexicons borrow a few numbers from English, but hardly all twenty.
    best = "en" if known("en") == 20 else max(["en", *sorted(CONVERTER_CLASSES)], key=known)
    if best.startswith(("ja", "zh")) and known(best) >= 5:  # Both write these numbers alike, but only one has kana.
        return "ja" if any(kana in lexicon for kana in "のはをにがノン") else "zh"
    return best if known(best) >= 5 else "en"  # Fewer matches may be chance.


def _english(number: re.Match[str], mixed: bool, dated: bool, scaled: bool) -> list[str]:
    """The English readings of one match of _NUMBER.

    A `mixed` fraction follows a whole number, a `dated` number is beside a month, and a `scaled` one before "million".
    """
    whole = number["whole"]
    decimals = number["decimals"] or ""
    unit = (number["unit"] or "").lower()
    money = _MONEY.get(number["money"] or unit)
    is_one = whole == "1" and not decimals
    if number["over"]:
        above, below = re.split("[/⁄]", number["over"])
        said = _fraction(above, below, mixed)
    elif number["dotted"]:
        said = _dotted(number["dotted"].split("."))
    elif number["ordinal"]:
        ordinal = _said_number(whole, "ordinal")
        said = [ordinal, f"the {ordinal}"]
    elif minutes := number["minutes"]:
        hour, minute = (_said_number(part.lstrip("0") or "0") for part in (whole, minutes))
        past = ["o'clock", "", "hundred"] if minutes == "00" else ["oh " * (minutes < "10") + minute]
        said = _combinations([hour], past)
    elif decimals:
        points = list(dict.fromkeys(f"point {_digits(decimals, zero)}" for zero in ("zero", "oh")))
        said = _combinations({"": [""], "0": ["zero", "", "oh"]}.get(whole) or [_said_number(whole)], points)
    else:
        said = _integer(whole, counting=bool(money or unit or scaled))
        if dated and len(whole) <= 2 and not (money or unit):
            ordinal = _said_number(whole, "ordinal")
            said = [ordinal, *said, f"the {ordinal}", f"the {ordinal} of"]
    if number["plural"]:
        said = [re.sub("y$", "ie", reading) + "s" for reading in said]
    if money and number["money"] and unit in _SCALES:
        said = _combinations(said, [_SCALES[unit]], [*_unit_forms(money[0], False), ""])
    elif money and not scaled and len(decimals) == 2:
        said = _price(whole or "0", decimals, money)
    elif money and not scaled:
        said = _combinations(said + ["a"] * is_one, _unit_forms(money[0], is_one))
    elif unit:
        named = _unit_forms(_UNITS[unit], is_one) if unit in _UNITS else []
        said = _combinations(said, [*named, *([_SCALES[unit]] if unit in _SCALES else []), number["unit"]])
    return _combinations(["minus", "negative"], said) if number["minus"] else said


def _integer(digits: str, counting: bool) -> list[str]:
    """The readings of a whole number. One that is `counting` something is not a year or a code."""
    plain = _said_number(digits)
    said = [plain, _said_number(digits, british=True)]
    said += [reading.replace("one", "a", 1) for reading in said if re.match("one (hundred|thousand|.illion)", reading)]
    if digits.isdigit() and len(digits) == 4 and digits[0] != "0":
        said.insert(0 if "1100" <= digits < "2100" and not counting else 1, _said_number(digits, "year"))
    if digits.isdigit() and not counting:
        if len(digits) == 3 and digits[0] != "0" != digits[1]:
            said.append(f"{_said_number(digits[0])} {_said_number(digits[1:])}")
        said += [_digits(digits, "zero"), _digits(digits, "oh")]
    return list(dict.fromkeys(said))


def _dotted(parts: list[str]) -> list[str]:
    """The readings of a version, a section, a date or a network address. All its parts are said in one manner."""
    usual = [_integer(part, counting=False)[0] for part in parts]
    paired = [
        f"{_said_number(part[0])} {_said_number(part[1:])}" if len(part) == 3 else said
        for part, said in zip(parts, usual, strict=True)
    ]
    manners = usual, [said.replace("zero", "oh") for said in usual], [_digits(part, "zero") for part in parts], paired
    return list(dict.fromkeys(dot.join(said) for said in manners for dot in (" point ", " dot ", " ")))


def _price(whole: str, hundredths: str, names: tuple[str, str]) -> list[str]:
    large = f"{_said_number(whole)} {_unit_forms(names[0], whole == '1')[0]}"
    cents = _said_number(str(int(hundredths)))
    small = f"{cents} {_unit_forms(names[1], hundredths == '01')[0]}"
    if hundredths == "00" or whole == "0":
        return [large if hundredths == "00" else small]
    return [f"{large} {small}", f"{large} and {small}", f"{_said_number(whole)} {cents}", f"{large} {cents}"]


def _fraction(above: str, below: str, mixed: bool) -> list[str]:
    top = _said_number(above)
    parts = {"2": ["half"], "4": ["quarter", "fourth"]}.get(below, [_said_number(below, "ordinal")])
    if above == "1":
        shares = [*_combinations(["one", "an" if parts[0] == "eighth" else "a"], parts), parts[0]]
    else:
        shares = [f"{top} {_unit_forms(part, False)[0]}" for part in parts]
    if mixed:
        return [*(f"and {share}" for share in sorted(shares, key=lambda share: share[0] != "a")), *shares]
    plain = [f"{top}{word}{_said_number(below)}" for word in (" ", " over ", " out of ")]
    return shares + plain if int(above) < int(below) else plain + shares


def _unit_forms(name: str, single: bool) -> list[str]:
    """A unit's name after a number. The singular serves for any number before a noun: a five mile walk."""
    head, space, rest = name.partition(" ")
    return [name] if single else list(dict.fromkeys([_PLURALS.get(head, head + "s") + space + rest, name]))


def _digits(digits: str, zero: str) -> str:
    return " ".join(zero if digit == "0" else _said_number(digit) for digit in digits)


def _foreign(token: str, language: str) -> list[str]:
    """The readings of a token in a language other than English."""
    comma, percent, both, dot = _FOREIGN_SIGNS.get(language[:2], ("", "%", "&", ""))
    if re.search(_DOTTED_NUMBER, token) and not re.search(r"(?<![0-9.])[0-9]{1,3}(\.[0-9]{3})+(?!\.?[0-9])", token):
        parted = (re.sub(r"(?<=[0-9])\.(?=[0-9])", f" {word} ", token) for word in (dot, ""))
        return [reading for spaced in parted for reading in _foreign(spaced, language)]

    def reading(form: str) -> str:
        def say(number: re.Match[str]) -> str:
            whole = _said_number(number[1], "ordinal" if number[3] else form, language=language)
            return f" {whole} {comma} {_said_number(number[2], language=language)} " if number[2] else f" {whole} "

        said = re.sub(_FOREIGN_NUMBER, say, token)
        return said.replace("%", f" {percent} ").replace("&", f" {both} ").replace("€", " euros ")

    forms = ["cardinal", *["year"] * bool(re.search("[0-9]{4}", token)), *["ordinal"] * token.endswith(".")]
    return list(dict.fromkeys(map(reading, forms)))


def _chinese(token: str, counting: bool = False) -> list[str]:
    """The readings of a token in Chinese, which num2words lacks: character by character, in both its scripts."""

    def spelled(digits: str) -> str:
        return "".join("点" if digit == "." else _CHINESE_DIGITS[int(digit)] for digit in digits if digit != ",")

    def amount(number: re.Match[str]) -> str:
        whole = _said_number(number[2], language="zh")
        return "负" * bool(number[1]) + "百分之" * bool(number[4]) + whole + spelled(number[3] or "")

    usual = re.sub(r"(^[-−])?([0-9]+(?:,[0-9]{3})*)((?:\.[0-9]+)*)(%)?", amount, token)
    said = [usual, re.sub("(?<![十百千万零点])二(?=[百千万亿]|\\W*$)", "两", usual)]
    if not counting and "%" not in token:
        digits = re.sub("[0-9]+(?:[.,][0-9]+)*", lambda number: spelled(number[0]), token)
        said.insert(0 if re.fullmatch(r"\W*(19|20)[0-9]{2}\W*", token) else 2, digits)  # A year is read by its digits.
        said += [digits.replace("一", "幺")] * (len(token) > 2)
    both = (form for reading in said for form in (reading, reading.translate(_TRADITIONAL)))
    return list(dict.fromkeys(" ".join(re.findall("[!-~]+|\\S", reading)) for reading in both))


def _chinese_integer(number: int) -> str:
    """With 一 before every 十. One 零 stands for the places that are skipped."""
    for size, name in (10**8, "亿"), (10**4, "万"), (1000, "千"), (100, "百"), (10, "十"):
        if number >= size:
            count, rest = divmod(number, size)
            lower = "零" * (rest < size // 10) + _chinese_integer(rest) if rest else ""
            return _chinese_integer(count) + name + lower
    return _CHINESE_DIGITS[number]


@lru_cache(maxsize=1024)
def _said_number(digits: str, form: str = "cardinal", *, british: bool = False, language: str = "en") -> str:
    """A number in words, in one of num2words's forms. `british` keeps the "and" after hundreds."""
    from num2words import num2words

    bare = re.sub("[^0-9]", "", digits)
    if len(bare) > 15 or (len(digits) > 1 and digits[0] == "0") or (len(bare) > 6 and bare == digits):
        return " ".join(_said_number(digit, language=language) for digit in bare)  # It is a code or a telephone number.
    if language == "zh":
        return re.sub("^一十", "十", _chinese_integer(int(bare)))
    try:
        said = num2words(int(bare), to=form, lang=language)
    except Exception:  # Many languages lack ordinals or years, and each raises its own kind of error.
        return digits
    return said if british or language != "en" else said.replace(" and ", " ")


def _combinations(*parts: list[str]) -> list[str]:
    """The first ways to say several parts in turn, given the ways to say each."""
    return [" ".join(choice) for choice in itertools.islice(itertools.product(*parts), MAX_READINGS)]
