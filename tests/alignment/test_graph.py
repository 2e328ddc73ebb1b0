"""The graph on made-up scores: each frame favours the state that a scripted reader is in."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from fastadapt.adaptation.speech import Speech
from fastadapt.alignment.costs import Rates, Scores, Scoring
from fastadapt.alignment.graph import TranscriptGraph
from fastadapt.alignment.path import Stretch, TranscriptPath
from fastadapt.alignment.results import Passage, alignment_of
from fastadapt.alignment.search import match_scores
from fastadapt.audio.synthesis import LEXICON
from fastadapt.model.mixtures import Mixtures
from fastadapt.text.transcript import tokenize

STAY = 4  # frames in each state
TEXT = "sheet moon lack men shirt"


def scores_of(model, script):
    """Words are read as they stand. _ is a pause, ? is speech that fits no state, and SH+IY are phones."""
    topology = model.topology
    count = len(model.mixtures.codebook)
    senones = []
    for word in script.split():
        silence = topology.phones[topology.silence]
        phones = {"_": [silence] * 3, "?": [None] * 3}.get(word) or LEXICON.get(word) or word.split("+")
        for phone in phones:
            states = topology.units[topology.plain_units[topology.phones.index(phone)]] if phone else [count] * 3
            senones += [state for state in states if state >= 0]
    senones = np.repeat(senones, STAY)
    ratios = np.full((len(senones), count + 3), -9, np.float32)
    ratios[np.arange(len(senones)), senones] = 1
    speech = np.append(model.senone_states[0], -1)[senones] != topology.silence
    ratios[:, -1] = np.where(speech, -9, 0)
    filler = np.zeros(len(senones), np.float32)
    return Scores(ratios, np.arange(count + 2, dtype=np.int32), filler, filler + 1, speech, filler + 7)


@pytest.fixture(autouse=True)
def scripted(monkeypatch):
    """A stretch's features are the ratios that they should score."""

    def score(self, model, ratios, filler, activity=None):
        zeros = np.zeros(len(ratios), np.float32)
        columns = np.arange(ratios.shape[1] - 1, dtype=np.int32)
        return Scores(ratios.copy(), columns, zeros, zeros + 1, ratios[:, -1] < 0, zeros + 7)

    monkeypatch.setattr(Scoring, "score", score)
    monkeypatch.setattr(Mixtures, "score", lambda self, ratios, senones: ratios.take(senones, axis=1))


def stretch_of(model, script, rates, start=0.0):
    ratios = scores_of(model, script).ratios
    front = model.front_end
    speech = Speech.of(front, np.zeros(len(ratios) * front.hop + front.window))
    return Stretch(lambda seconds: start + seconds, speech, model, ratios, rates)


def found_by(path):
    return alignment_of([(Passage("", path.graph.tokens, 0.0), path)], 0.0)


def read(model, script, text=TEXT, *, exact=False):
    graph = TranscriptGraph(model, tokenize(text, model.lexicon) if isinstance(text, str) else text)
    path = TranscriptPath(graph, exact=exact)
    path.read_whole(stretch_of(model, script, Rates()))
    return found_by(path)


def marks(found):
    return "".join({"ok": "o", "doubtful": "?", "missing": "-"}[word.status] for word in found.words)


def seconds(model, script):
    return len(scores_of(model, script).speech) / 100


@pytest.mark.parametrize(
    ("script", "expected", "extra"),
    [
        ("sheet moon lack men shirt", "ooooo", []),
        ("_ sheet _ _ moon lack _ men shirt _", "ooooo", []),
        ("sheet lack men shirt", "o-ooo", []),
        ("sheet _ shirt", "o---o", []),
        ("lack men", "--oo-", []),
        ("_ _", "-----", []),
        ("sheet moon ? men shirt", "oo?oo", []),
        ("sheet moon _ ? ? _ ? _ lack men shirt", "ooooo", [""]),
        ("sheet moon lack _ moon lack men shirt", "ooooo", ["moon lack"]),
        ("sheet moon L+AE _ L+AE _ lack men shirt", "ooooo", ["lack- lack-"]),
        ("sheet moon L+AE _ _ K men shirt", "ooooo", []),
    ],
)
def test_each_way_to_read_is_told_from_the_others(model, script, expected, extra):
    found = read(model, script)
    assert marks(found) == expected
    assert [one.text for one in found.extra] == extra
    assert (np.diff([time for word in found.words for time in (word.start, word.end)]) >= 0).all()


@pytest.mark.parametrize(
    ("script", "counts"),
    [
        ("sheet moon lack", (0, 0, 0, 0)),
        ("sheet ? lack shirt", (1, 1, 0, 0)),
        ("sheet moon lack _ moon lack men shirt", (0, 0, 2, 0)),
        ("sheet moon _ ? ? ? _ lack men shirt", (0, 0, 0, 3)),
    ],
)
def test_errors_are_counted_as_in_a_running_record(model, script, counts):
    assert read(model, script).errors == dict(zip(("misread", "skipped", "repeated", "added"), counts, strict=True))


@pytest.mark.parametrize("said", ["L+AE+N", "S+IY+T", "M+IY+K"])
def test_a_doubtful_word_has_the_phones_that_were_said(model, said):
    found = read(model, f"_ {said} _", "lack")
    assert (marks(found), found.words[0].heard) == ("?", said.replace("+", " "))


@pytest.mark.parametrize(
    ("before", "word"), [("sheet moon", "?"), ("sheet moon L+AE _", "lack"), ("sheet moon", "L+AE _ K")]
)
def test_a_word_has_the_times_of_its_last_whole_attempt(model, before, word):
    found = read(model, f"{before} {word} men shirt")
    expected = seconds(model, before), seconds(model, f"{before} {word}")
    assert (found.words[2].start, found.words[2].end) == pytest.approx(expected, abs=0.03)
    assert [phone.text for phone in found.phones if phone.word == 2] == list(LEXICON["lack"])


def test_an_exact_transcript_places_every_word_and_still_doubts(model):
    found = read(model, "sheet moon ? men shirt", exact=True)
    assert marks(found) == "oo?oo" and not found.extra


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("script", "expected"), [("sheet men shirt", "o--oo"), (TEXT, "ooooo")])
def test_an_aside_is_said_whole_or_left_out_freely(model, script, expected, exact):
    tokens = [replace(token, aside=int(at in (1, 2))) for at, token in enumerate(tokenize(TEXT, model.lexicon))]
    assert marks(read(model, script, tokens, exact=exact)) == expected


def test_the_scores_choose_among_readings_and_a_note_takes_any_sound(model):
    sheet, moon, note = tokenize("sheet moon shirt", model.lexicon)
    tokens = [sheet, replace(moon, readings=(("moon",), ("lack", "men"))), replace(note, note=True)]
    found = read(model, "sheet lack _ men ? _", tokens)
    assert marks(found) == "ooo" and [part.text for part in found.words[1].parts] == ["lack", "men"]
    assert found.phones[-1].text == "spn"


def page(count, seed=0):
    return np.random.default_rng(seed).choice(sorted(LEXICON), count).tolist()


@pytest.mark.parametrize(("skipping", "misreading"), [(0.0, 0.2), (0.2, 0.0)])
def test_the_rates_of_skips_and_misreadings_are_learned(model, skipping, misreading):
    words = page(400)
    fates = np.random.default_rng(1).choice(3, 400, p=[0.8, skipping, misreading])
    fates[1:][fates[:-1] > 0] = 0
    script = " ".join([word, "", "?"][fate] for word, fate in zip(words, fates, strict=True))
    graph = TranscriptGraph(model, tokenize(" ".join(words), model.lexicon))
    rates = match_scores(graph, scores_of(model, script), 100, Rates()).rates
    said = np.sum(fates != 1)
    assert rates.skip_rate == pytest.approx(np.sum(fates == 1) / said, abs=0.03)
    assert rates.misread_rate == pytest.approx(np.sum(fates == 2) / said, abs=0.03)


def streamed(model, text, scripts):
    """The result, and the most stretches that ever waited to be settled."""
    path, rates = TranscriptPath(TranscriptGraph(model, tokenize(text, model.lexicon))), Rates()
    ends = []
    most = 0
    for script in scripts:
        path.read(stretch_of(model, script, rates, path.search.frames / 100))
        ends.append(path.search.frames)
        most = max(most, sum(end > path.frames for end in ends))
    return found_by(path.finished()), most


def test_a_long_page_is_followed_far_ahead_and_back(model):
    words = page(300)
    lines = [" ".join(["_", *words[at : at + 10], "_"]) for at in range(0, 300, 10)]
    found, _ = streamed(model, " ".join(words), [*lines[:3], *lines[20:25], lines[21], *lines[25:]])
    assert marks(found) == 30 * "o" + 170 * "-" + 100 * "o"
    assert [one.text.split() for one in found.extra] == [words[210:220]]


def test_long_talk_does_not_hold_up_settling_or_lose_the_place(model):
    found, most = streamed(model, TEXT, ["sheet moon _", *["_ ? ? ? _"] * 40, "lack men shirt"])
    assert marks(found) == "ooooo" and most < 10
    assert sum(one.end - one.start for one in found.extra) >= 40 * seconds(model, "? ? ?") - 0.1


def test_a_word_may_run_from_one_stretch_into_the_next(model):
    found, _ = streamed(model, TEXT, ["sheet moon L", "AE+K men shirt"])
    assert marks(found) == "ooooo" and [phone.text for phone in found.phones if phone.word == 2] == ["L", "AE", "K"]


def fitting_by(model, script, ratio, text):
    """The alignment where the script's own states score this ratio, and another state scores 1."""
    stretch = stretch_of(model, script, Rates())
    stretch.features[(stretch.features == 1) & (stretch.features[:, -1:] < 0)] = ratio
    path = TranscriptPath(TranscriptGraph(model, tokenize(text, model.lexicon)))
    path.read_whole(stretch)
    return found_by(path)


def test_a_poor_fit_passes_as_an_accent_in_a_sentence_but_not_in_one_word(model):
    word = TEXT.split()[0]
    assert set(marks(fitting_by(model, f"_ {TEXT} _", -3, TEXT))) == {"o"}
    assert marks(fitting_by(model, f"_ {word} _", -3, word)) == "?"
    assert fitting_by(model, f"_ {word} _", 1, word).words[0].confidence > 0.9


def test_confidences_fall_with_the_fit(model):
    found = [fitting_by(model, f"_ {TEXT} _", ratio, TEXT) for ratio in (1, -1, -2)]
    for better, worse in pairwise([[one.confidence for one in (*each.words, *each.phones)] for each in found]):
        assert all(0 < low < high <= 1 for low, high in zip(worse, better, strict=True))


def test_talk_beside_the_text_is_not_held_against_it(model):
    alone, beside = (read(model, f"{talk} _ {TEXT} _") for talk in ("", "? ? ? ? ? ?"))
    assert beside.extra and not beside.mismatched
    assert [word.confidence for word in beside.words] == pytest.approx([w.confidence for w in alone.words], abs=0.01)
