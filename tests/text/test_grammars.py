"""JSGF, FSG, phrase lists and keyword lists: what they allow, and how they are refused."""

import itertools
import math
import random
import re
import warnings

import numpy as np
import pytest
from oracles.search import sentence_score
from sphinx_peer import peer

from fastadapt.support.errors import FastAdaptWarning, InputError
from fastadapt.text.grammars.grammar import LOG_ZERO, Match, determinize
from fastadapt.text.grammars.reading import read_grammar, read_keywords
from fastadapt.text.language import (
    EVERYDAY_WORD_PROBABILITY,
    MAX_ADDED_PROBABILITY,
    MAX_ADDED_WORDS,
    LanguageModel,
    with_words,
)
from fastadapt.text.lexicon import key_array

HEAD = "#JSGF V1.0;\ngrammar g;\n"
FSG = "FSG_BEGIN walk\nN 3\nS 0\nF 2\nT 0 1 0.75 go # on\nT 0 1 0.25\nTRANSITION 1 1 0.5 far\nT 1 2 0.5 home\nFSG_END\n"


def jsgf(rules):
    return read_grammar(HEAD + rules)


def score(language, text):
    """The log probability of a sentence in the decoder's automaton; None if it is not allowed."""
    numbers = {word.decode(): n for n, word in enumerate(language.words)}
    state = language.start
    total = 0.0
    for word in text.split():
        arcs = range(language.first[state], language.first[state + 1])
        if (arc := next((arc for arc in arcs if language.word[arc] == numbers.get(word)), None)) is None:
            return None
        total += language.log_prob[arc]
        state = language.target[arc]
    return total + language.final[state] if language.final[state] > LOG_ZERO else None


def expansion(draw, depth):
    """The same random language as JSGF and as a regular expression over letters."""
    kind = draw.randrange(8) if depth else 0
    if kind < 2:
        return draw.choice([("a", "a"), ("b", "b"), ("c", "c"), ('"a b"', "ab"), ("<NULL>", ""), ("<VOID>", "x")])
    (one, first), (two, second) = expansion(draw, depth - 1), expansion(draw, depth - 1)
    return [
        (f"{one} {two}", first + second),
        (f"({one} | {two})", f"(?:{first}|{second})"),
        (f"(/3/ {one} {{tag}} | /0.5/ {two})", f"(?:{first}|{second})"),
        (f"[{one}] {two}", f"(?:{first})?{second}"),
        (f"({one})* {two}", f"(?:{first})*{second}"),
        (f"({one})+", f"(?:{first})+"),
    ][kind - 2]


def test_random_grammars_allow_what_a_regular_expression_does():
    draw = random.Random(0)
    sentences = [letters for n in range(1, 5) for letters in itertools.product("abc", repeat=n)]
    tried = 0
    for _ in range(80):
        rule, pattern = expansion(draw, 3)
        if not (allowed := {letters for letters in sentences if re.fullmatch(pattern, "".join(letters))}):
            continue
        grammar = jsgf(f"public <r> = {rule};")
        language = determinize(grammar)
        assert {letters for letters in sentences if grammar.match(letters)} == allowed, rule
        assert {letters for letters in sentences if score(language, " ".join(letters)) is not None} == allowed, rule
        tried += 1
    assert tried > 40


@pytest.mark.parametrize(("name", "rule"), [("cards/cards.gram", "cards.cards"), ("goforward.gram", "goforward.move2")])
def test_pocketsphinx_allows_the_same_sentences(sphinx_data, name, rule):
    theirs = peer().Jsgf(str(sphinx_data / name))
    automaton = theirs.build_fsg(theirs.get_rule(rule), peer().LogMath(), 1.0)
    ours = read_grammar(sphinx_data / name)
    words = [word for word in ("go", "forward", "ten", "meters", "of", "clubs", "ace") if automaton.word_id(word) >= 0]
    verdicts = [
        (ours.match(said) is not None, automaton.accept(" ".join(said)))
        for n in range(1, 5)
        for said in itertools.product(words, repeat=n)
    ]
    assert set(verdicts) == {(True, True), (False, False)}


def test_weights_become_odds_and_zero_forbids():
    language = determinize(jsgf("public <r> = (/6/ up | /2f/ down | /0/ left) (/1/ now | /4e0/ later);"))
    assert score(language, "up now") - score(language, "down now") == pytest.approx(math.log(3))
    assert score(language, "up later") - score(language, "up now") == pytest.approx(math.log(4))
    assert score(language, "left now") is None


def test_a_match_has_its_rule_and_its_tags_in_order():
    grammar = jsgf(
        r"""/** a comment */ <side> = left {L} | right {R};  // another
        public <turn> = turn {verb} <g.side>+ {a \} b} {last};
        public <visit> = visit "New York" {};"""
    )
    assert grammar.match(["turn", "right", "left"]) == Match("turn", ("verb", "R", "L", "a } b", "last"))
    assert grammar.match(["VISIT", "new", "york"]) == Match("visit", ("",))
    assert grammar.match(["left"]) is None


def test_right_recursion_through_two_rules_is_a_loop():
    grammar = jsgf("public <all> = <one> please; <one> = stop {s} | go <more>; <more> = and <one>;")
    assert grammar.match(["go", "and"] * 30 + ["stop", "please"]) == Match("all", ("s",))
    assert grammar.match(["go", "and", "stop", "please", "please"]) is None


def test_imports_and_qualified_names(tmp_path):
    (tmp_path / "com" / "shop").mkdir(parents=True)
    for name, rules in {
        "hats": "public <color> = red <shade>; <shade> = dark;",
        "socks": "public <color> = blue; public <size> = big;",
        "main": "import <com.shop.hats.color>; import <com.shop.socks.*>;\n"
        "public <r> = <size> (<hats.color> | <com.shop.socks.color>);",
    }.items():
        (path := tmp_path / "com" / "shop" / f"{name}.gram").write_text(f"#JSGF V1.0; grammar com.shop.{name}; {rules}")
    grammar = read_grammar(path)
    assert grammar.match(["big", "red", "dark"]) and grammar.match(["big", "blue"])
    text = path.read_text()
    for name, cause in (("color", "ambiguous"), ("hats.shade", "no public rule"), ("com.gone.x", "cannot find")):
        path.write_text(text.replace("<size>", f"<{name}>"))
        with pytest.raises(InputError, match=f"main.gram: line 2: .*{cause}"):
            read_grammar(path)


@pytest.mark.parametrize(
    ("declared", "encoding", "word"),
    [
        ("ISO8859-1 fr", "latin-1", "mètres"),
        ("ISO8859-5", "iso8859-5", "стоп"),
        ("JIS ja", "iso2022_jp", "はい"),
        ("UTF-8", "utf-8-sig", "mètres"),
        ("UTF-16", "utf-16", "mètres"),
        ("ISO8859-1", "utf-8", "mètres"),
    ],
)
def test_declared_encodings(tmp_path, declared, encoding, word):
    (path := tmp_path / "g.gram").write_bytes(
        f"#JSGF V1.0 {declared};\r\ngrammar g; public <r> = {word};".encode(encoding)
    )
    assert read_grammar(path).match([word])


def test_an_fsg_has_weights_loops_and_empty_arcs():
    grammar = read_grammar(FSG)
    language = determinize(grammar)
    assert grammar.match(["far", "far", "home"]) == Match("walk")
    assert score(language, "go home") - score(language, "far home") == pytest.approx(math.log(6))
    assert score(language, "go") is None


def test_a_list_allows_only_its_lines():
    grammar = read_grammar(["Lights on!", "# a comment", "", "door open", "channel 21"])
    assert grammar.match(["lights", "on"]) == Match("Lights on!")
    assert grammar.match(["channel", "twenty", "one"])
    assert not any(grammar.match(text.split()) for text in ("lights open", "lights", "lights on door open"))


def test_slots_hold_the_words_of_each_rule():
    grammar = jsgf(
        "public <call> = [<polite>] dial <number> {n} (<digit> times | now); <polite> = [please];"
        "<number> = <digit> <rest>; <rest> = <NULL> | and <number>; <digit> = one | two | twenty two;"
    )
    assert grammar.match(["dial", "one", "and", "twenty", "two", "now"]).slots == {
        "call": "dial one and twenty two now",
        "number": "one and twenty two",
        "rest": "and twenty two",
        "digit": "one twenty two",
    }
    slots = grammar.match(["please", "dial", "two", "one", "times"]).slots
    assert (slots["polite"], slots["number"], slots["digit"]) == ("please", "two", "two one")
    assert jsgf("public <r> = <d>+ stop; <d> = a | b;").match(["a", "b", "stop"]).slots["d"] == "a b"
    assert read_grammar(["go"]).match(["go"]).slots == {}


def test_brackets_in_a_list_mean_what_they_do_in_jsgf():
    line = 'open (the "big" | a) door [now]'
    listed = determinize(read_grammar([line + "  # the hall's", "stop", "Stop!"]))
    written = determinize(jsgf("public <r> = open (the big | a) door [now] | stop;"))
    for text in ("open the big door", "open a door now", "stop", "open door", "open the big a door", "stop hall's"):
        assert score(listed, text) == pytest.approx(score(written, text))
    assert read_grammar([line]).match(["open", "a", "door"]).rule == line
    found = read_keywords(["[hey] (robot | house) /1e-9/ # wake", "Robot", "house"])
    assert [keyword.text for keyword in found] == ["hey robot", "hey house", "robot", "house"]
    assert len({keyword.log_threshold for keyword in found}) == 1


def test_a_json_array_is_a_list(tmp_path):
    (path := tmp_path / "vosk.json").write_text('[\n "go left", "go right",\n "[unk]"]')
    assert read_grammar(path).match(["go", "right"]) == Match("go right")
    assert [keyword.text for keyword in read_keywords(path)] == ["go left", "go right"]


@pytest.mark.parametrize("read", [read_grammar, read_keywords])
def test_a_line_that_is_hardly_a_phrase_is_named(read):
    for line in (
        "red, green, blue",
        "go left, go right",
        "left\tright",
        "stop 0.5",
        "stop\t20",
        "2. stop",
        "40",
        "on {x}",
    ):
        with pytest.warns(FastAdaptWarning, match="line 2"):
            read(["go", line])
    for line in ("stop\t1e-20", "(on | off", "a | | b", "[Lights]", "to (0..99999)"):
        with pytest.raises(InputError, match="line 2"):
            read(["go", line])
    with warnings.catch_warnings(action="error"):
        read(["lights on, please", "channel 21", "1", "2", "pay 1,000 dollars", "learn C#", "<s> go </s>"])


DOUBLING = "".join(f"<r{n}> = <r{n + 1}> <r{n + 1}>;" for n in range(40)) + "<r40> = a; public <r> = <r0>;"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "public <r> = a\npublic <s> = b;", "line 4: .*; missing"),
        (HEAD + "public <r> = (a\n| b;", r"line 4: expected \) to close the \( of line 3"),
        (HEAD + "public <r> = a | ;", "line 3: expected a word"),
        (HEAD + "\npublic <r> = <s>;", "line 4: <s> is not defined"),
        (HEAD + "public <r> = <r> a | b;", "line 3: .*only at its very end"),
        (HEAD + "public <r> = /2/ a | b;", "line 3: .*all of them"),
        (HEAD + "public <r> = /-2/ a | /1/ b;", "line 3: a weight"),
        (HEAD + "public <r> = a {b;", "line 3: a tag is never closed"),
        (HEAD + "public <r> = a;\n<r> = b;", "line 4: .*already defined on line 3"),
        (HEAD + "<r> = a;", "no rule is public"),
        (HEAD + "public <r> = " + "(" * 5000 + "a" + ")" * 5000 + ";", "line 3: .*limit of 100"),
        (HEAD + "public <r> = a" + "*" * 5000 + ";", "limit of 100"),
        (HEAD + "<s> = b;\npublic <r> = a" + "*" * 200 + " <s>;", "line 4: .*limit of 100"),
        ("go " + "[a | " * 60 + "b" + "]" * 60, "line 1: rules and brackets .*limit of 100"),
        (HEAD + DOUBLING, "limit of 200,000"),
        ("grammar g;\npublic <r> = a;", "line 1: .*must begin with"),
        ("#JSGF V1.0 klingon;\ngrammar g;", "line 1: the encoding"),
        (FSG.replace("T 1 2", "T 1 3"), "line 8: there is no state 3"),
        (FSG.replace("0.75", "7.5"), "line 5: a probability"),
        (FSG.replace("FSG_END", ""), "FSG_END is missing"),
        ("go\noh mighty computer /1e-40/", "line 2: .*--keywords"),
        ("\\data\\\nngram 1=3", "--lm"),
        ("# nothing\n", "no phrases"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_refusal_gives_the_file_the_line_and_the_cause(tmp_path, text, message):
    (path := tmp_path / "bad.gram").write_text(text)
    with pytest.raises(InputError, match=f"bad.gram: .*{message}"):
        read_grammar(path)


def test_a_small_grammar_with_a_huge_automaton_is_refused(monkeypatch):
    monkeypatch.setattr("fastadapt.text.grammars.grammar.MAX_DETERMINIZE_STEPS", 20_000)
    with pytest.raises(InputError, match="too large"):
        determinize(jsgf("public <r> = (a | b)* a" + " (a | b)" * 30 + ";"))


def test_keyword_lists_have_thresholds(sphinx_data):
    first, second, third = read_keywords(["oh mighty computer /1e-40/", "hello/1e-400/", "stop"])
    assert first.words == ("oh", "mighty", "computer") and first.log_threshold == pytest.approx(math.log(1e-40))
    assert second.log_threshold == pytest.approx(10 * first.log_threshold) and third.log_threshold is None
    assert read_keywords(sphinx_data / "goforward.kws")[0].words == ("anything",)
    for line in ("stop /0/", "stop /1e-20", "/1e-20/"):
        with pytest.raises(InputError, match="line 2"):
            read_keywords(["go", line])


@pytest.mark.parametrize(
    "text",
    [
        HEAD + 'import <g.*>; public <r> = /2/ [a] <s>+ {t} | /1/ "b c" <r>; /* x */ public <s> = (d | <NULL>)*;',
        FSG,
        "oh computer /1e-40/\nstop /0.5/\n",
    ],
    ids=["jsgf", "fsg", "keywords"],
)
@pytest.mark.filterwarnings("ignore::fastadapt.FastAdaptWarning")
def test_damaged_text_is_read_or_refused(tmp_path, text):
    draw = random.Random(0)
    pieces = re.findall(r"\w+|\W", text)
    strange = [*pieces, "\0", "\\", "²", "٣", "1e999", "nan", "-1", "9" * 5000, "\ufeff", "..", "\r", "x" * 300]
    outcomes = set()
    for _ in range(400):
        changed = list(pieces)
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(changed))
            changed[at : at + draw.randrange(3)] = draw.choices(strange, k=draw.randrange(3))
        (path := tmp_path / "fuzzed").write_text("".join(changed))
        try:
            read_keywords(path) if text.startswith("oh") else determinize(read_grammar(path))
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_added_words_join_a_language_model_and_leave_the_rest_alone():
    language = LanguageModel.from_sentences([[f"w{n}", f"w{n + 1}"] for n in range(300)])
    joined = with_words(language, key_array(["w7", "zorp", "<s>"]))
    assert joined.words[len(language.words) :].tolist() == [b"zorp"]
    assert sentence_score(joined, ["w7", "w8"]) == sentence_score(language, ["w7", "w8"])
    assert sentence_score(joined, ["w7", "zorp"]) == pytest.approx(sentence_score(joined, ["w7", "w99"]), abs=1)
    many = with_words(language, key_array(f"x{n}" for n in range(1000)))
    assert (
        EVERYDAY_WORD_PROBABILITY
        < np.exp(many.log_prob[many.word >= len(language.words)]).sum()
        <= MAX_ADDED_PROBABILITY * 1.001
    )
    with pytest.warns(UserWarning, match="cannot be recognised"):
        assert with_words(language, key_array(f"x{n}" for n in range(MAX_ADDED_WORDS + 1))) is language


@pytest.mark.parametrize(
    ("written", "said", "number"),
    [
        ("0..100", "zero", 0),
        ("0..100", "a hundred", 100),
        ("0..100", "five four", None),
        ("0..100,5", "fifty four", None),
        ("0..100,5", "fifty five", 55),
        ("-20..20", "minus three", -3),
        ("100..200", "one hundred and five", 105),
        ("100..200", "one twenty", 120),
        ("1900..2100", "nineteen eighty four", 1984),
        ("2000..6500,100", "twenty seven hundred", 2700),
        ("0..1000000,100000", "one million", 1_000_000),
    ],
)
def test_a_range_has_the_usual_ways_to_say_its_numbers(written, said, number):
    for grammar in (
        read_grammar([f"set ({written}) now"]),
        jsgf(f"public <r> = set <number> now; <number> = ({written});"),
    ):
        found = grammar.match(["set", *said.split(), "now"])
        assert (found and found.values["number"]) == (None if number is None else [number])
        assert (score(determinize(grammar), f"set {said} now") is None) == (number is None)


def test_values_have_an_item_for_each_use_of_a_rule():
    grammar = jsgf(
        "public <r> = <n> hours <n> minutes in <area>+ <state>; <n> = (1..60) | half {0.5};"
        "<area> = Office | lounge {Living Room}; <state> = now <switch>; <switch> = on {1};"
    )
    values = grammar.match(["three", "hours", "half", "minutes", "in", "office", "lounge", "now", "on"]).values
    assert values == {
        "r": ["3 hours half minutes in Office lounge now on"],
        "n": [3, 0.5],
        "area": ["Office", "Living Room"],
        "state": ["now on"],
        "switch": [1],
    }


def test_the_ways_to_say_a_number_or_a_mixed_token_are_written_alike():
    grammar = read_grammar(["to (0..200) in 4K"])
    for way in "to one hundred five in four thousand", "to a hundred and five in four thousand":
        assert grammar.match(way.split()).written == "to 105 in 4K"


@pytest.mark.parametrize(
    ("line", "said"),
    [("put * here", "put * here"), ("play (jazz | *)", "play *"), ("* lights on", "lights on"), ("- * go", "go")],
)
@pytest.mark.filterwarnings("error")
def test_a_lone_star_after_a_word_is_a_free_slot(line, said):
    grammar = read_grammar([line])
    assert grammar.match(said.split()) and bool(grammar.match(said.replace("*", "").split())) == ("*" not in said)


def test_a_grammars_own_garbage_rule_stays():
    assert jsgf("public <r> = go <GARBAGE>; <GARBAGE> = um;").match(["go", "um"])


@pytest.mark.parametrize("text", ["play $song", "lamp:light_1 on", "go (far)+", "play*", "to 0 .. 9", "to 0.5..2"])
def test_notation_that_is_left_out_is_named_with_its_line(text):
    with pytest.warns(FastAdaptWarning, match="line 2.*not read"):
        read_grammar(["stop", text])
    if text[-1] not in "+*":
        with pytest.warns(FastAdaptWarning, match="line 3.*not read"):
            jsgf(f"public <r> = {text};")
