"""The readings of Roman numerals, which look like words and abbreviations."""

import re
import unicodedata

from fastadapt.text.lexicon import Lexicon
from fastadapt.text.numerals import language_of, said_number

_NUMERAL = re.compile(r"(?=.)M{0,3}(CM|CD|D?C{0,3})(XC|XL|L?X{0,3})(IX|IV|V?I{0,3})")
_VALUES = {"I": 1, "V": 5, "X": 10, "L": 50, "C": 100, "D": 500, "M": 1000}
_LETTERS = frozenset("IVXLCDMivxlcdm")
_NUMBERED = (
    r"(?i)chap(ter|itre)?|kapitel|cap[ií]t[uo]lo|part(e|ie)?|book|vol(ume)?|act|scene|canto|section|article|appendix"
    r"|psalm|sonnet|lesson|stage|phase|type|class|war|henry|charles|james|elizabeth|george|edward|richard|william"
    r"|louis|philip|paul|napoleon|alexander|nicholas|peter|francis"
)


def roman_readings(token: str, before: str, lexicon: Lexicon) -> tuple[list[str], bool]:
    """How a token is read if it is a Roman numeral, and whether that is likelier than its being anything else."""
    bare = token.strip(".,;:!?\"'()“”«»—–…")
    is_sign = not bare.isascii() and all("Ⅰ" <= letter <= "ⅿ" for letter in bare)
    bare = unicodedata.normalize("NFKC", bare) if is_sign else bare
    if not (_LETTERS.issuperset(bare) and _NUMERAL.fullmatch(numeral := bare.upper())):
        return [], False
    numbered = bool(re.fullmatch(_NUMBERED, before.lstrip("\"'(“«").removesuffix(".")))
    small = len(numeral) > 1 and set(numeral) <= set("IVX") and (bare.isupper() or numbered or bare not in lexicon)
    if not (is_sign or numbered or small or bare[1:].isupper()):
        return [], False
    values = [_VALUES[letter] for letter in numeral]
    total = sum(-value if value < then else value for value, then in zip(values, [*values[1:], 0], strict=True))
    language = language_of(lexicon)
    cardinal, ordinal, year = (
        said_number(str(total), form, language=language) for form in ("cardinal", "ordinal", "year")
    )
    readings = [cardinal, f"the {ordinal}", ordinal, year] if language == "en" else [cardinal, ordinal]
    # "The part I like" and "the type mix" have no numerals.
    return readings, is_sign or small or (numbered and (numeral in "VX" or bare not in lexicon))
