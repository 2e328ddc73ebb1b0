"""Broad phone classes: built in for ARPAbet and IPA, given by the user, or derived from the data."""

import unicodedata
from collections.abc import Mapping

import numpy as np

from fastadapt.model.topology import Topology
from fastadapt.support.arrays import Array
from fastadapt.support.errors import InputError

SILENCE, VOWEL, VOICED, UNVOICED = range(4)
NAMES = ("silence", "vowel", "voiced", "unvoiced")

ARPABET = {
    VOWEL: "AA AE AH AO AW AX AXR AY EH ER EY IH IX IY OW OY UH UW UX",
    VOICED: "B D DH DX EL EM EN G JH L M N NG NX R V W Y Z ZH",
    UNVOICED: "CH F HH K P Q S SH T TH WH",
}
_IPA = {
    VOWEL: "iyɨʉɯuɪʏʊeøɘɵɤoəɛœɜɞʌɔæɐaɶɑɒɚɝᵻ",
    VOICED: "bdɖɟɡgɢmɱnɳɲŋɴʙrʀⱱɾɽβvðzʒʐʑʝɣʁʕɦɮʋɹɻjɰlɫɭʎʟwɥʤʣɓɗʄɠ",
    UNVOICED: "ptʈckqʔɸfθsʃʂɕçxχħhɬʍʧʦ",
}


def _known(phones: tuple[str, ...]) -> list[int | None]:
    """Classes by whichever alphabet explains more of the phones, since the two share letters."""
    arpabet = {name: kind for kind, names in ARPABET.items() for name in names.split()}
    ipa = {letter: kind for kind, letters in _IPA.items() for letter in letters}
    by_name = [arpabet.get(phone.upper().partition("_")[0].rstrip("012")) for phone in phones]
    bare = [phone.lstrip("ˈˌ")[:1] for phone in phones]
    by_letter = [ipa.get(first, ipa.get(unicodedata.normalize("NFD", first)[:1])) for first in bare]
    # Lower-case ARPAbet also starts with IPA letters, so it wins when it explains nearly everything.
    return by_name if by_name.count(None) <= max(by_letter.count(None), len(phones) // 5) else by_letter


def classify(topology: Topology, loudness: Array, voicing: Array, given: Mapping[str, str] | None = None) -> Array:
    """The class (P,) of each phone.

    A phone that is neither in `given` nor built in is classed by `voicing` (P,), its share of voiced frames,
    and `loudness` (P,), its mean first cepstrum.
    """
    voiced = voicing >= voicing.max() / 2
    loud = loudness >= np.median(loudness[voiced])
    derived = np.where(voiced, np.where(loud, VOWEL, VOICED), UNVOICED)
    classes = np.array(
        [d if known is None else known for known, d in zip(_known(topology.phones), derived, strict=True)]
    )
    classes[list(topology.fillers)] = SILENCE
    for phone, name in (given or {}).items():
        if phone not in topology.phones or name not in NAMES:
            raise InputError(
                f"phone classes: cannot make {phone!r} {name!r}; give a phone of the lexicon"
                f" and one of {', '.join(NAMES)}"
            )
        classes[topology.phones.index(phone)] = NAMES.index(name)
    return classes
