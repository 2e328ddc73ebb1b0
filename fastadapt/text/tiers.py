"""The tiers of Praat's TextGrids, ELAN's .eaf files and CHILDES's .cha files, and which of them hold speech."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from statistics import mean, median
from typing import Any

from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, import_extra, listing

CHECK_TIER = "check"
Label = tuple[float, float, str]  # A label has its start and end in seconds, and its text.

_ALIGNER_TIER_NAME = re.compile(rf"(?is)(?:(.*) - )?(word|phone|utterance|{CHECK_TIER})s?")
_ANNOTATION_TIER_NAME = re.compile(r"(?is)(?:.*[-_ ])?(note|comment|remark|translation|gloss)(e?s)?(?:@.*)?")
_CHECK_LABEL = re.compile(r"(doubtful|missing|guessed|extra)\b")
_MAX_MEDIAN_PHONE_SECONDS = 0.2  # Phones are shorter than this, and even short words said alone are longer.
_MAX_MEAN_PHONE_LETTERS = 2.5  # The labels of ARPAbet, IPA and SAMPA average fewer letters than this.

# Praat reads the strings and the numbers that stand alone. All else is a comment, which is all the long form adds.
_TEXTGRID_VALUE = re.compile(r'"([^"]*(?:""[^"]*)*)"|![^\n]*|(?<![^\s=])([-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?)(?!\S)')
_DAMAGED_TEXTGRID = "the TextGrid is truncated or damaged; open it in Praat and save it as a text file"
_CHAT_BULLET = r"\x15[^\x15]*?([0-9]+)_([0-9]+)\x15"  # A bullet holds an utterance's start and end in milliseconds.
# pylangacq would leave these as words: the ends of a long event, another's interposed word, and numbered overlaps.
_CHAT_UNSAID = r"&[{}][ln]=\S+|&\*[^\s:]+:\S+|[⌈⌉⌊⌋][0-9]?|∙[hH]+\b"
_CHAT_INSIDE_WORD = r"[:^#↑↓ˈˌ°∆∇☺⁇⁎◉▁▔∬∮§Ἡ↻∾⁑]|\$\w[\w:]*"  # These mark prosody, voice, prefixes and parts of speech.
_ELAN_ID = r"(\S+ (?=0))?\S*[0-9][a-z]?"  # Toolbox and FLEx number their records, as in story.001.
_ELAN_SPEECH_NAME = r"(?i)(?<![a-z])(tx|te?xt|trs|transcript[a-z]*|orth[a-z]*|utterances?|speech)(?![a-z])"

# Praat writes special characters as a backslash and two others. Each item is those two, then what they stand for.
_TRIGRAPH_TABLE = (
    "!d¡ \"l“ \"p″ \"r” '1ˈ '2ˌ '^\u0301 'a' 'p′ +-± +v\u031f --– ->→ -^\u0304 -h\u00ad -m− -v\u0320 ..⋯ .3∴ .c· "
    ".fˑ /d∕ 0^\u030a 0v\u0325 3v\u0339 9+\u05e2 9-ʢ 9eʕ :-÷ :^\u0308 :fː :v\u0324 <-← <<« <=⇐ <>↔ <_≤ =/≠ =3≡ =>⇒ "
    "=~≅ >>» >_≥ ?+\u05d0 ?-ʡ ?d¿ ?gʔ A\"Ä A'Á A;Ą A^Â A`À AeÆ AlΑ AoÅ At∀ A~Ã B+\u05d1 BeΒ C%\u05e5 C'Ć C+\u05e6 "
    "C,Ç C<Č CiΧ D+\u05d3 D-Đ D<Ď DeΔ Dv\u033b E\"Ë E'É E;Ę E<Ě E^Ê E`È EpΕ Er∃ EtΗ FIﬁ FLﬂ FiΦ G+\u05d2 G<Ǧ G^ʛ "
    "GaΓ H+\u05d4 I\"Ï I'Í I^Î I`Ì IoΙ J+\u05d9 K%\u05da K+\u05db KaΚ L+\u05dc L/Ł LaΛ Lp£ M%\u05dd M+\u05de MuΜ "
    "N%\u05df N'Ń N+\u05e0 N<Ň N^\u0306 NuΝ Nv\u032a N~Ñ O\"Ö O'Ó O.ʘ O/Ø O:Ő O^Ô O`Ò Oeɶ OmΩ OnΟ O|∅ O~Õ P%\u05e3 "
    "P+\u05e4 PiΠ PsΨ Q+\u05e7 R+\u05e8 R<Ř RoΡ S'Ś S+\u05e1 S<Š SS§ SiΣ T(\u0318 T)\u0319 T+\u05ea T<Ť TM™ "
    "T^\u031d TaΤ TeΘ ThÞ Tt⊥ Tv\u031e U\"Ü U'Ú U:Ű U^Û U`Ù UoŮ UpΥ Uv\u033a V+\u05d5 Vr√ W+\u05e9 X+\u05d7 XiΞ "
    "Y\"Ÿ Y'Ý Y+\u05d8 Y=¥ Z!Ż Z'Ź Z+\u05d6 Z<Ž ZeΖ [f[ ]f] ^#⇑ ^9ˁ ^?ˀ ^Gᶭ ^Hʱ ^Mᵚ ^Nᵑ ^Yᶣ ^^\u0302 ^fᶠ ^gˠ ^hʰ "
    "^jʲ ^lˡ ^mᵐ ^nⁿ ^sˢ ^wʷ ^xˣ ^yʸ ^|↑ _#⇓ _u‿ _|↓ `^\u0300 a\"ä a'á a;ą a^â a_ª a`à abɒ aeæ alα an∧ aoå apʼ asɑ "
    "atɐ ayɒ a~ã b^ɓ bcʙ beβ bfβ bu• c'ć c,ç c/¢ c<č c=⊂ cE\u05b5 ccɕ cfχ ciχ cl♣ cn\u031a co© ctɔ cu¤ cv\u031c d-đ "
    "d.ɖ d<ď d^ɗ dd∂ deδ dg° dhð di♦ dq\u05bc e\"ë e'é e-ɘ e;ę e<ě e=∈ e^ê e`è efɛ epε eq⇔ erɜ etη eu€ f.ɽ f2ϕ f5❀ "
    "fdƒ ffɸ fhɾ fiφ g<ǧ g^ɠ gaγ gcɢ gfɣ gsɡ h-ħ hI\u05b4 hO\u05b9 h^ɦ hcʜ he♥ hjɧ hr˞ hsʊ htɥ i\"ï i'í i-ɨ i^î i`ì "
    "icɪ idɿ in∫ ioι irʅ j-ɟ j^ʄ jcʝ kaκ kbɞ l-ɬ l.ɭ l/ł laλ lcʟ li\u0361 lzɮ l~ɫ mjɱ mlɰ mtɯ muμ n'ń n.ɳ n<ň ncɴ "
    "ngŋ ni∩ njɲ no¬ nuν nv\u032f n~ñ o\"ö o'ó o+⊕ o-ɵ o/ø o2ϖ o:ő o^ô o_º o`ò oc∝ oeœ omω onο oo∞ or∨ ox⊗ o~õ "
    "pA\u05b7 pf☞ piπ psψ qA\u05b8 qU\u05bb r.ɻ r<ř rcʀ re® rhɤ riʁ rlɺ roρ rtɹ s'ś s.ʂ s2ς s<š sE\u05b6 sU\ufb35 "
    "shʃ siσ sp♠ srɚ ssß su∑ swə t.ʈ t2ϑ t<ť tSʧ taτ teθ tfθ thþ tm™ tsʦ u\"ü u'ú u-ʉ u:ű u^û u`ù un_ uoů upυ uu∪ "
    "vO\ufb4b v^\u030c vsʋ vtʌ wtʍ xiξ xx× y\"ÿ y'ý ycʏ ytʎ z!ż z'ź z.ʐ z<ž zcʑ zeζ zhʒ |-ǂ |1ǀ |2ǁ |f| |v\u0329 "
    "||¶ ~<\u0334 ~^\u0303 ~v\u0330 ~~≈ "
)
_TRIGRAPHS = {item[:2]: item[2:] for item in _TRIGRAPH_TABLE.split()}
_TRIGRAPHS |= {"bs": "\\"} | {f"{sign} ": sign for sign in '%#_^$"'}


@dataclass(frozen=True)
class Tier:
    """A named row of labels in time.

    Attributes:
        points: each label is at one moment.
        speaker: who speaks in it, if the file says so apart from the tier's name.
        dependent: the file says that it annotates another tier, or it only numbers the labels of one.
        order: in a dialogue without times, the place of each line of its one label among everyone's lines.
    """

    name: str
    labels: tuple[Label, ...]
    points: bool = False
    speaker: str = ""
    dependent: bool = False
    order: tuple[int, ...] = ()

    @property
    def is_one_word_each(self) -> bool:
        return all(len(label.split()) == 1 for *_, label in self.labels)


def aligner_role(tier: Tier) -> tuple[str, str]:
    """For a tier named as an aligner's, such as "anna - words", its speaker and "word"; else its name and nothing."""
    found = _ALIGNER_TIER_NAME.fullmatch(tier.name)
    return (found[1] or "", found[2].lower()) if found else (tier.name, "")


def speech_and_others(tiers: Sequence[Tier], chosen: Sequence[str] = ()) -> tuple[list[Tier], list[Tier]]:
    """The tiers to align, which may be `chosen` by name, and those to copy. An earlier alignment's are neither."""
    names = [tier.name for tier in tiers if not tier.points]
    absent = [name for name in chosen if name not in names]
    require(not absent, f"it has no tier {listing(map(repr, absent))}; choose from {listing(map(repr, names), 40)}")
    worded = {speaker for speaker, kind in map(aligner_role, tiers) if kind == "word"}
    speech: list[Tier] = []
    others: list[Tier] = []
    for tier in tiers:
        speaker, kind = aligner_role(tier)
        beside_words = speaker in worded
        is_check = kind == CHECK_TIER and all(_CHECK_LABEL.match(label) for *_, label in tier.labels)
        is_phones = tier.is_one_word_each and ((kind == "phone" and beside_words) or _holds_phones(tier))
        if chosen:
            (speech if tier.name in chosen and not tier.points else others).append(tier)
        elif tier.points or tier.dependent or (kind == "utterance" and beside_words) or _annotates(tier, tiers):
            others.append(tier)
        elif is_phones and kind != "word":
            others += [] if kind == "phone" and beside_words else [tier]
        elif not (is_check and beside_words):
            (speech if tier.labels else others).append(tier)
    return speech, others


def _holds_phones(tier: Tier) -> bool:
    if len(tier.labels) < 2:
        return False
    bare = [label.partition("_")[0] for *_, label in tier.labels]  # Kaldi adds a position, as in AH0_B.
    # A wide character is a syllable, so its tier holds words however short they are.
    if any(unicodedata.east_asian_width(letter) == "W" for label in bare for letter in label):
        return False
    letters = mean(sum(unicodedata.category(letter) in ("Ll", "Lu", "Lo") for letter in label) for label in bare)
    return (
        letters < _MAX_MEAN_PHONE_LETTERS
        and median(end - start for start, end, _ in tier.labels) < _MAX_MEDIAN_PHONE_SECONDS
    )


def _annotates(tier: Tier, tiers: Sequence[Tier]) -> bool:
    """Whether a tier comments on another.

    It is named so, or it keeps to the intervals of a tier that comes first or says more, as no speaker would.
    """
    if _ANNOTATION_TIER_NAME.fullmatch(tier.name) and any(other.labels and other is not tier for other in tiers):
        return True
    if aligner_role(tier)[1] == "word":
        return False
    own = {(start, end) for start, end, _ in tier.labels}
    is_earlier = True
    for other in tiers:
        is_earlier &= other is not tier
        if other is tier or other.dependent or len(other.labels) < 2 or _ANNOTATION_TIER_NAME.fullmatch(other.name):
            continue
        theirs = _word_count(other)
        comes_first = 2 * theirs > _word_count(tier) if is_earlier else theirs >= 2 * _word_count(tier)
        if own and comes_first and own <= {(start, end) for start, end, _ in other.labels}:
            return True
    return False


def _word_count(tier: Tier) -> int:
    return sum(len(label.split()) for *_, label in tier.labels)


def textgrid_tiers(text: str) -> Iterator[Tier]:
    """The tiers of a TextGrid in Praat's long or short text form, without their blank intervals."""
    values = (found for found in _TEXTGRID_VALUE.finditer(text) if not found[0].startswith("!"))

    def string() -> str:
        if (found := next(values, None)) is None or found[1] is None:
            raise InputError(_DAMAGED_TEXTGRID)
        return _without_trigraphs(found[1].replace('""', '"'))

    def number() -> float:
        try:
            value = float(next(values)[2])
        except (StopIteration, TypeError, ValueError):
            raise InputError(_DAMAGED_TEXTGRID) from None
        require(math.isfinite(value), _DAMAGED_TEXTGRID)
        return value

    require(re.match(r'\s*(File type = )?"ooTextFile', text), "not a TextGrid in Praat's long or short text form")
    string()
    require(string() == "TextGrid", "this Praat file is not a TextGrid")
    number(), number()
    for _ in range(0 if "<absent>" in text[:200] else int(number())):
        kind, name = string(), string()
        number(), number()
        count = int(number())
        if kind == "IntervalTier":
            intervals = [(number(), number(), string()) for _ in range(count)]
            labelled = [interval for interval in intervals if interval[2].strip()]
            require(all(max(start, 0) < end for start, end, _ in labelled), _DAMAGED_TEXTGRID)
            yield Tier(name.strip(), tuple(labelled))
        else:
            marks = [(number(), string()) for _ in range(count)]
            yield Tier(name.strip(), tuple((time, time, mark) for time, mark in marks), points=True)


def _without_trigraphs(label: str) -> str:
    r"""The label as Praat shows it: \a" is ä."""
    if "\\" not in label:
        return label
    shown = re.sub(r"\\([^\\]{2})", lambda found: _TRIGRAPHS.get(found[1], found[0]), label)
    return unicodedata.normalize("NFC", shown)


def elan_tiers(text: str, recording: PurePath) -> list[Tier]:
    """The tiers of an ELAN file, in the recording's times. Annotations that share their parent's times are joined."""
    from xml.etree import ElementTree

    try:
        document = ElementTree.fromstring(text.lstrip())
        origins = _elan_origins(document, recording)
        spans = _elan_spans(document, min(origins))
        found = [(_elan_tier(element, spans), element.get("PARENT_REF")) for element in document.iter("TIER")]
    except (ElementTree.ParseError, KeyError, ValueError, OverflowError):
        raise InputError("the ELAN file is damaged; open it in ELAN and save it again") from None
    require(len(origins) == 1, "its linked media start at different times; give the recording the name of one of them")
    tiers = {tier.name: tier for tier, _ in found}
    for top, _ in found:
        if not top.dependent and all(re.fullmatch(_ELAN_ID, label) for *_, label in top.labels):
            children = [tier for tier, parent in found if parent == top.name and tier.labels]
            named = [tier for tier in children if re.search(_ELAN_SPEECH_NAME, tier.name)]
            if named or any(_word_count(tier) > _word_count(top) for tier in children):
                tiers[top.name] = replace(top, dependent=True)
            if len(named) == 1:
                tiers[named[0].name] = replace(named[0], dependent=False, speaker=named[0].speaker or top.speaker)
    return list(tiers.values())


def _elan_origins(document: Any, recording: PurePath) -> set[int]:
    """Where ELAN's time 0 lies, in milliseconds, in each of the linked media that are most like the recording."""
    from urllib.parse import unquote

    origins: dict[tuple[bool, ...], set[int]] = {}
    for media in document.iter("MEDIA_DESCRIPTOR"):
        path = PurePath(unquote(media.get("MEDIA_URL", "")).replace("\\", "/"))
        likeness = path.name == recording.name, path.stem == recording.stem, "audio" in media.get("MIME_TYPE", "")
        origins.setdefault(likeness, set()).add(int(media.get("TIME_ORIGIN") or 0))
    return origins[max(origins)] if origins else {0}


def _elan_spans(document: Any, origin: int) -> dict[str, tuple[float, float]]:
    """Each annotation's start and end in seconds, by its id. One that refers to another has that one's."""
    slots = {slot.attrib["TIME_SLOT_ID"]: slot.get("TIME_VALUE") for slot in document.iter("TIME_SLOT")}
    times = [(int(value) + origin) / 1000 if value else None for value in slots.values()]
    # Slots are in the order of time, and some may have no value.
    earliest = dict(zip(slots, _forward_filled(times, 0), strict=True))
    latest = dict(zip(reversed(slots), _forward_filled(times[::-1], math.inf), strict=True))
    spans = {
        one.get("ANNOTATION_ID"): (earliest[one.get("TIME_SLOT_REF1")], latest[one.get("TIME_SLOT_REF2")])
        for one in document.iter("ALIGNABLE_ANNOTATION")
    }
    parents = {one.get("ANNOTATION_ID"): one.get("ANNOTATION_REF") for one in document.iter("REF_ANNOTATION")}
    for _ in document.iter("TIER"):  # Each step of a chain of references leads to another tier.
        spans |= {id: spans[parent] for id, parent in parents.items() if parent in spans}
    return spans


def _elan_tier(element: Any, spans: dict[str, tuple[float, float]]) -> Tier:
    texts: dict[tuple[float, float], list[str]] = {}
    for one in element.iterfind("ANNOTATION/*"):
        start, end = spans[one.get("ANNOTATION_ID")]
        if (value := one.findtext("ANNOTATION_VALUE", "").strip()) and start < end:
            texts.setdefault((start, end), []).append(value)
    labels = tuple((start, end, " ".join(values)) for (start, end), values in sorted(texts.items()))
    speaker = element.get("PARTICIPANT", "")
    return Tier(element.attrib["TIER_ID"], labels, speaker=speaker, dependent=bool(element.get("PARENT_REF")))


def chat_tiers(text: str) -> list[Tier]:
    """A tier of what each participant audibly says, and one for each of their dependent tiers, such as %mor@CHI."""
    reader = import_extra("pylangacq", "formats").CHAT
    text = re.sub(_CHAT_UNSAID, "", text)
    try:
        parsed = reader.from_strs([text], parallel=False, strict=False, mor_tier=None, gra_tier=None)
    except ValueError as error:
        raise InputError(f"the CHAT file is damaged ({error}); check it with CLAN") from None
    utterances = [one for one in parsed.utterances() if one.participant]
    require(utterances, "there are no utterances in it; in CHAT, each starts as *CHI: and a tab")
    if stray := re.search(r"(?m)^(?![@%]|\*[^\s:]+:\s|\s|\Z)", text):  # pylangacq skips such a line silently.
        number = text.count("\n", 0, stray.start()) + 1
        raise InputError(f"line {number} is not CHAT; start it with @, %, a speaker such as *CHI:, or a tab")
    bullets = [re.findall(_CHAT_BULLET, one.tiers[one.participant]) for one in utterances]
    spans = [(int(found[0][0]) / 1000, int(found[-1][1]) / 1000) if found else (0, 0) for found in bullets]
    timed = [span if span[0] < span[1] else None for span in spans]
    if not any(timed):  # Without times, only the order of the words can place them.
        said: dict[str, dict[int, str]] = {}
        for at, one in enumerate(utterances):
            said.setdefault(one.participant, {})[at] = _audible(one)
        return [Tier(name, ((0.0, math.inf, "\n".join(own.values())),), order=tuple(own)) for name, own in said.items()]
    # An utterance without times lies between the starts and ends of its neighbours, which it may overlap.
    starts = _forward_filled([span and span[0] for span in timed], 0.0)
    ends = _forward_filled([span and span[1] for span in timed[::-1]], math.inf)[::-1]
    rows: dict[tuple[str, bool], list[Label]] = {}
    for one, start, end in zip(utterances, starts, ends, strict=True):
        start, end = (start, end) if start < end else (0.0, math.inf)
        rows.setdefault((one.participant, False), []).append((start, end, _audible(one)))
        for name in sorted(one.tiers.keys() - {one.participant}):
            rows.setdefault((f"{name}@{one.participant}", True), []).append((start, end, one.tiers[name]))
    return [Tier(name, _merged_labels(labels), dependent=dependent) for (name, dependent), labels in rows.items()]


def _audible(utterance: Any) -> str:
    """What a CHAT utterance says. pylangacq resolves retracings, and the codes that it leaves become notes or text."""
    text = re.sub(r"(?<!\S)\+\S*|[„‡]", " ", utterance.audible or "")
    text = re.sub(r"(?<=\w)[+_~](?=\w)", " ", re.sub(_CHAT_INSIDE_WORD, "", text).replace("'~", "'"))
    return re.sub(r"&=(\S+)|\b(xxx|yyy|www)\b", lambda found: f"<{found[1] or found[2]}>", text).strip()


def _merged_labels(labels: list[Label]) -> tuple[Label, ...]:
    """Join neighbouring labels that share a start or an end, for lack of times of their own."""
    merged: list[Label] = []
    for start, end, text in labels:
        if merged and merged[-1][0] <= start < merged[-1][1] and (start == merged[-1][0] or end == merged[-1][1]):
            merged[-1] = merged[-1][0], max(end, merged[-1][1]), f"{merged[-1][2]} {text}"
        elif text:
            merged.append((start, end, text))
    return tuple(merged)


def _forward_filled(times: list[float | None], first: float) -> list[float]:
    """The times with each None replaced by the time before it, or at the start by `first`."""
    return [first := first if time is None else time for time in times]
