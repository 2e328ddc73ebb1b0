"""Commands and keywords, in recordings and in streams, on real speech."""

import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import soxr
import synthetic
from synthetic import RATE

import fastadapt as fa
from fastadapt.cli import main

FORWARD = "go forward ten meters"
CARDS = ["ten of clubs", "four queen of clubs", "seven of clubs", "five five"]
TURTLE = "#JSGF V1.0; grammar t; public <move> = go (forward {+} | backward {-}) (two | ten {10}) meters;"


@pytest.fixture(scope="module")
def said(sphinx_data):
    """Samples by their words."""
    found = {text: soundfile.read(sphinx_data / f"cards/00{n}.wav")[0] for n, text in enumerate(CARDS, 1)}
    return found | {FORWARD: np.fromfile(sphinx_data / "goforward.raw", "<i2") / 32768}


def spaced(*parts, seconds=2):
    return np.concatenate([piece for part in parts for piece in (part, synthetic.noise(seconds, 1e-3))])


def finals(stream, samples):
    """Each final result, with the seconds of audio that had been fed by then."""
    for start in range(0, len(samples), 320):
        yield from ((one, (start + 320) / RATE) for one in stream.feed(samples[start : start + 320]) if one.final)


def test_a_command_has_its_rule_and_tags_and_other_sounds_are_rejected(en_us, said):
    recognizer = fa.Recognizer(en_us, grammar=TURTLE)
    result = recognizer.decode((said[FORWARD], RATE))
    assert (result.text, result.rule, result.tags, result.rejected) == (FORWARD, "move", ("+", "10"), False)
    for samples in (*(said[text] for text in CARDS), synthetic.noise(2), synthetic.noise(0.1)):
        other = recognizer.decode((samples, RATE))
        assert other.rejected and not other.words and other.rule is None and other.confidence < result.confidence
    assert fa.Recognizer(en_us, grammar=TURTLE, threshold=0).decode((said[CARDS[1]], RATE)).rule == "move"
    assert fa.Recognizer(en_us, grammar=TURTLE, threshold=1).decode((said[FORWARD], RATE)).rejected


@pytest.mark.parametrize("name", ["goforward.gram", "goforward.fsg"])
def test_pocketsphinxs_own_grammars(en_us, said, sphinx_data, name):
    assert fa.Recognizer(en_us, grammar=sphinx_data / name).decode((said[FORWARD], RATE)).text == FORWARD


def test_unknown_words_are_guessed_and_listed(en_us, said):
    with pytest.warns(fa.FastAdaptWarning, match="clubbs"):
        recognizer = fa.Recognizer(en_us, grammar=["ten of clubbs", "ten of hearts"])
    assert recognizer.decode((said[CARDS[0]], RATE)).text == "ten of clubbs"


def test_an_added_word_is_recognised_with_the_models_own_language_model(model, tmp_path):
    audio, text = synthetic.said(1.0, 120, 1)[0]
    word = text.split()[1]
    (tmp_path / "more.dict").write_text(f"zorp {' '.join(synthetic.LEXICON[word])}\n{word} SH SH SH SH\n")
    assert fa.Recognizer(model, lexicon=tmp_path / "more.dict").decode(audio).text.split()[1] == "zorp"


def test_keywords_have_times_and_obey_their_thresholds(en_us, said):
    audio = spaced(said[CARDS[1]], said[FORWARD], said[CARDS[1]], seconds=0.1), RATE
    found = fa.Recognizer(en_us, keywords=["queen of clubs", "ten meters", "mighty computer"]).decode(audio).words
    assert [word.text for word in found] == ["queen of clubs", "ten meters", "queen of clubs"]
    words = fa.align(en_us, audio, f"{CARDS[1]} {FORWARD} {CARDS[1]}").words
    assert (found[1].start, found[1].end) == pytest.approx((words[6].start, words[7].end), abs=0.12)
    listed = ["queen of clubs /1e+200/", "ten meters /1e-20/", "ten metal /1e-200/"]
    assert {word.text for word in fa.Recognizer(en_us, keywords=listed).decode(audio).words} == {
        "ten meters",
        "ten metal",
    }


def test_a_stream_learns_from_commands_alone_and_answers_soon(en_us, said):
    stream = fa.Recognizer(en_us, grammar=TURTLE).stream(adapt=True)
    rejected = [result for result, _ in finals(stream, spaced(said[CARDS[1]], said[CARDS[2]]))] + stream.flush()
    assert rejected and all(result.rejected for result in rejected)
    assert not stream.profile.report.frames and stream.profile.warp == 1 and stream.profile.speaker_mean is None
    stream = fa.Recognizer(en_us, grammar=TURTLE).stream(adapt=True)
    ((result, now),) = finals(stream, spaced(said[FORWARD]))
    assert result.text == FORWARD and now - result.words[-1].end < 0.4 and stream.profile.report.utterances == 1


def test_a_command_may_follow_a_keyword_in_one_breath(en_us, said):
    stream = fa.Recognizer(en_us, keywords=["go forward"]).stream(adapt=True)
    heard = []
    for result, _ in finals(stream, spaced(said[CARDS[0]], said[FORWARD], said[FORWARD])):
        heard.append(result.text)
        stream.listen_for(grammar=["ten meters", "two meters"] if result.text == "go forward" else None)
    assert heard == 2 * ["go forward", "ten meters"] and stream.profile.report.utterances == 2


def test_what_to_listen_for_is_checked(model):
    for options, cause in (
        ({"grammar": ["sit"], "keywords": ["sit"]}, "only one"),
        ({"threshold": 0.5}, "for a grammar or keywords"),
        ({"grammar": ["sit"], "threshold": 50}, "from 0 to 1"),
        ({"grammar": "gone.gram"}, "gone.gram"),
        ({"keywords": TURTLE}, "--grammar"),
    ):
        with pytest.raises(fa.InputError, match=cause):
            fa.Recognizer(model, **options)


def test_decode_prints_no_words_for_a_rejection_and_tags_as_json(en_us, said, tmp_path, capsys):
    (tmp_path / "t.gram").write_text(TURTLE)
    for name, text in (("in", FORWARD), ("out", CARDS[1])):
        soundfile.write(tmp_path / f"{name}.wav", said[text], RATE)
    for extra in ([], ["--json"]):
        with pytest.raises(SystemExit):
            main(
                ["decode", *(str(tmp_path / n) for n in ("in.wav", "out.wav")), f"--grammar={tmp_path}/t.gram", *extra]
            )
    lines = capsys.readouterr().out.splitlines()
    assert lines[:2] == [f"in\t{FORWARD}", "out\t"]
    assert json.loads(lines[2])["tags"] == ["+", "10"] and json.loads(lines[3])["rejected"]


def test_a_misread_pipe_leaves_the_profile_alone_and_a_stated_one_is_learned_from(en_us, said, tmp_path):
    (tmp_path / "t.gram").write_text(TURTLE)
    fa.adapt(en_us, (said[FORWARD], RATE), FORWARD).save(tmp_path / "p")
    older = (tmp_path / "p").read_bytes()
    data = soxr.resample(spaced(said[FORWARD]), RATE, 44100).repeat(2).astype("<f4").tobytes()

    def listen(*options):
        command = [sys.executable, "-m", "fastadapt", "listen", "-", "--grammar", "t.gram", "--save", "p", *options]
        return subprocess.run(command, cwd=tmp_path, input=data, capture_output=True, check=True)

    assert b"--encoding f32le --channels 2 --rate 4" in listen().stderr
    assert (tmp_path / "p").read_bytes() == older
    assert listen("--encoding", "f32le", "--channels", "2", "--rate", "44100").stdout.decode().strip() == FORWARD
    assert (tmp_path / "p").read_bytes() != older and not fa.load_profile(tmp_path / "p").report.supervised


def test_a_stream_switches_to_a_language_model_and_back(model):
    pairs = synthetic.said(1.0, 120, 2)
    first, second = (text for _, text in pairs)
    stream = fa.Recognizer(model, grammar=[first]).stream()
    for lm, wanted in (([first, second], second), (None, "")):
        stream.listen_for(lm=lm)
        assert [result.text.lower() for result, _ in finals(stream, spaced(pairs[1][0][0]))] == [wanted.lower()]


def test_a_grammar_is_built_once_and_again_when_a_file_of_it_changes(model, tmp_path):
    def listener(**options):
        return fa.Recognizer(model, **options)._listener

    one, other = list(synthetic.LEXICON)[:2]
    for kind in ("grammar", "keywords"):
        (tmp_path / "list").write_text(one)
        old = listener(**{kind: tmp_path / "list"})
        assert listener(**{kind: tmp_path / "list"}) is old and listener(**{kind: [one]}) is listener(**{kind: [one]})
        (tmp_path / "list").write_text(f"{one}\n{other}")
        assert listener(**{kind: tmp_path / "list"}) is not old
    (tmp_path / "main.gram").write_text("#JSGF V1.0; grammar main; import <part.word>; public <a> = <word>;")
    for word in (one, other):
        (tmp_path / "part.gram").write_text(f"#JSGF V1.0; grammar part; public <word> = {word};")
        assert listener(grammar=tmp_path / "main.gram").grammar.match([word])


def test_a_command_that_may_go_on_outlasts_a_hesitation(en_us, said):
    samples = np.concatenate([said[CARDS[0]], synthetic.noise(0.2, 1e-3), spaced(said[CARDS[2]])])
    for repeat, wanted in (("+", [f"{CARDS[0]} {CARDS[2]}"]), ("", [CARDS[0], CARDS[2]])):
        grammar = f"#JSGF V1.0; grammar c; public <hand> = ((ten | seven) of clubs){repeat};"
        stream = fa.Recognizer(en_us, grammar=grammar).stream()
        assert [result.text for result, _ in finals(stream, samples)] == wanted


def test_alternatives_begin_with_the_best_sentence_even_if_it_is_rejected(en_us, said, tmp_path, capsys):
    grammar = ["(ten | then | pen | den | men | hen | when) of (clubs | cubs)"]
    result = fa.Recognizer(en_us, grammar=grammar).decode((said[CARDS[0]], RATE))
    texts, chances = zip(*result.alternatives, strict=True)
    assert result.alternatives[0] == (CARDS[0], result.confidence) and len(set(texts)) == 5
    assert list(chances) == sorted(chances, reverse=True) and chances[-1] > 0 and sum(chances) <= 1
    assert all(result.confidence <= word.confidence <= 1 for word in result.words)
    assert result.words[0].confidence < result.words[1].confidence  # "Of" has no rival.
    strict = fa.Recognizer(en_us, grammar=grammar, threshold=1).decode((said[CARDS[0]], RATE))
    assert strict.rejected and strict.alternatives == result.alternatives
    soundfile.write(tmp_path / "a.wav", said[CARDS[0]], RATE)
    (tmp_path / "list").write_text(grammar[0])
    with pytest.raises(SystemExit):
        main(["decode", str(tmp_path / "a.wav"), "--grammar", str(tmp_path / "list"), "--threshold", "1", "--json"])
    assert [text for text, _ in json.loads(capsys.readouterr().out)["alternatives"]] == list(texts)


def test_sentences_that_sound_alike_share_the_probability_unless_only_an_article_differs(en_us, said):
    def heard(grammar):
        return fa.Recognizer(en_us, grammar=grammar).decode((said[CARDS[1]], RATE))

    alone, tied = heard([CARDS[1]]), heard([CARDS[1], "fore queen of clubs"])
    assert alone.confidence > 0.9 and not tied.rejected
    assert [chance for _, chance in tied.alternatives] == pytest.approx([0.5, 0.5], abs=0.2)
    assert heard(["four [a] queen of [the] clubs"]).confidence == pytest.approx(alone.confidence, abs=0.02)


def test_dictation_rates_its_words_alone(en_us, said):
    result = fa.Recognizer(en_us, lm=[CARDS[1], "fore queen of clubs"]).decode((said[CARDS[1]], RATE))
    assert (result.confidence, result.rejected, result.alternatives) == (None, False, ())
    assert result.words[0].confidence < 0.6 < 0.9 < result.words[1].confidence


def test_a_command_whose_first_sounds_were_not_recorded_is_accepted(en_us, said):
    start = fa.align(en_us, (said[FORWARD], RATE), FORWARD).words[0].start
    result = fa.Recognizer(en_us, grammar=TURTLE).decode((said[FORWARD][round((start + 0.12) * RATE) :], RATE))
    assert result.text == FORWARD and result.words[0].start == 0 and result.confidence > 0.8


def test_keywords_compete_for_their_frames_unless_one_lies_within_the_other(en_us, said):
    def found(*keywords):
        return {word.text for word in fa.Recognizer(en_us, keywords=keywords).decode((said[FORWARD], RATE)).words}

    assert found("ten metres high", "ten beaters") == {"ten beaters"}
    assert found("ten meters", "ten beaters") == {"ten meters"}
    nested = {FORWARD, "go forward", "forward", "forward ten", "ten meters"}
    assert found(*nested) == nested
    assert not found("please go forward", "ten meters now", "go on forward")


def test_a_short_keyword_is_warned_of(en_us):
    with pytest.warns(fa.FastAdaptWarning, match=r"list: up: too short .* running speech"):
        fa.Recognizer(en_us, keywords=["up", "computer"])
