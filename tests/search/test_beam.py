import itertools
import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from oracles import search as oracle

from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import Model
from fastadapt.model.topology import Topology
from fastadapt.search import lexical_tree
from fastadapt.search.commands import Commands
from fastadapt.search.confidence import MAX_MARGIN
from fastadapt.search.decoder import Decoder, Decoding, SearchOptions
from fastadapt.search.filler import Filler, filler_scores
from fastadapt.search.keywords import Keywords
from fastadapt.search.lattice import links_to
from fastadapt.support.errors import InputError
from fastadapt.text.grammars.grammar import determinize
from fastadapt.text.grammars.reading import read_grammar, read_keywords
from fastadapt.text.language import LanguageModel
from fastadapt.text.lexicon import Lexicon

pytestmark = pytest.mark.kernel

SENONES = 60
OPEN = SearchOptions(language_weight=2, word_penalty=0.7, silence_penalty=1.5, beam=1e4, word_beam=1, max_active=10**6)
# A one-phone word, a prefix of another, homophones, and a word with two pronunciations.
WORDS = [("a", "1", 1), ("b", "12", 1), ("c", "123", 1), ("d", "12", 1), ("e", "32", 0.7), ("e", "2", 0.3)]


def random_trigram(rng, words, share):
    vocabulary = np.arange(len(words) + 2)
    tables = [vocabulary[:, None], *(rng.choice(vocabulary, (int(share * len(vocabulary) ** 2), n)) for n in (2, 3))]
    grams = [(rows, -rng.uniform(0, 2, len(rows)), -rng.uniform(0, 1, len(rows))) for rows in tables]
    return LanguageModel.from_ngrams([*words, "<s>", "</s>"], grams)


def random_task(rng, lengths, entries, *, share=0.7, **shape):
    """A model, and a trigram with one word that its lexicon lacks."""
    topology = oracle.random_topology(rng, lengths, SENONES, **shape)
    front = FrontEnd()
    lexicon = Lexicon.from_entries((word, [f"P{n}" for n in phones], p) for word, phones, p in entries)
    means = rng.normal(size=(SENONES, 1, front.dims))
    mixtures = Mixtures(means, np.ones_like(means), np.ones((SENONES, 1, 1)), np.arange(SENONES), front.streams)
    model = Model(front, topology, mixtures, lexicon.for_phones(topology.phones, name=""))
    return model, random_trigram(rng, [*sorted({entry[0] for entry in entries}), "missing"], share)


def large_task(rng):
    entries = [(f"w{n}", rng.integers(1, 12, rng.integers(3, 7)), 1) for n in range(150)]
    return random_task(rng, [3] * 12, entries, share=0.2)


def say(rng, model, words):
    """Features that follow the words' states, two frames each."""
    spoken = [model.lexicon.pronunciations(word)[0][0] for word in words]
    senones = model.topology.units[list(oracle.units_of(model.topology, spoken))].repeat(2)
    return (model.mixtures.means[senones, 0] + rng.normal(0, 0.5, (len(senones), 39))).astype(np.float32)


def search(decoding, model, scores):
    """Decode given scores (T, S), which stand in for the features."""
    given = SimpleNamespace(score_for_search=lambda block, top, senones: block.take(senones, axis=1))
    decoding.start(model)
    decoding.advance(SimpleNamespace(mixtures=given), scores)
    return decoding.hypothesis(final=True).result


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("lengths", "frames", "shape"),
    [
        ([3, 3, 3, 3], 12, {}),
        ([3, 3, 3, 3], 7, {"skips": True}),
        ([2, 1, 2, 4], 4, {}),
        ([5, 3, 4, 3], 7, {"skips": True}),
        ([2, 2, 2, 2], 8, {"variants": 1}),
        ([5, 3, 1, 3], 4, {"kaldi": True}),
    ],
)
def test_an_open_beam_finds_the_best_of_all_sentences(seed, lengths, frames, shape, monkeypatch):
    rng = np.random.default_rng([seed, frames, *lengths])
    model, language = random_task(rng, lengths, WORDS, **shape)
    if shape.get("variants") == 1:
        model = replace(model, topology=replace(model.topology, context=model.topology.context[:1, :, :1, :1]))
    scores = rng.normal(0, 6, (frames, SENONES)).astype(np.float32)
    score, words = oracle.decode(model.topology, model.lexicon, language, OPEN, scores)
    for level in "portable", "avx2", "avx512":  # the oracle is too slow to run once for each
        monkeypatch.setenv("FASTADAPT_SIMD", level)
        found = search(Decoding(Decoder(model, language, OPEN)), model, scores)
        assert found.score == pytest.approx(score, abs=0.01)  # a homophone pays a little
        assert found.text == " ".join(words)


def test_a_narrow_beam_finds_clear_words_at_their_times(simd):
    rng = np.random.default_rng(0)
    model, language = large_task(rng)
    words = [f"w{n}" for n in rng.integers(150, size=4)]
    features = say(rng, model, words)
    options = replace(OPEN, beam=400, max_active=50)
    wide, narrow = (
        Decoder(model, language, each).decode(model, features) for each in (replace(OPEN, max_active=5000), options)
    )
    assert narrow.text == wide.text == " ".join(words)
    assert narrow.score == pytest.approx(wide.score)
    assert 50 < narrow.active < 150 < wide.active / 10
    ends = np.cumsum([6 * len(model.lexicon.pronunciations(word)[0][0]) for word in words]) / 100
    np.testing.assert_allclose([(w.start, w.end) for w in narrow.words], list(itertools.pairwise([0, *ends])))
    assert all(0.5 < word.confidence <= 1 for word in narrow.words)


@pytest.mark.parametrize("most_bytes", [0, 1 << 30])
def test_blocks_partial_results_earlier_utterances_and_renewal_change_nothing(most_bytes, simd, monkeypatch):
    rng = np.random.default_rng(1)
    model, language = large_task(rng)
    decoder = Decoder(model, language, replace(OPEN, beam=60, word_beam=0.7, max_active=300))
    features, other = (say(rng, model, [f"w{n}" for n in rng.integers(150, size=6)]) for _ in range(2))
    features += rng.normal(0, 1.5, features.shape)  # so that rivals stay in the beam
    expected = decoder.decode(model, features)
    monkeypatch.setattr("fastadapt.search.decoder.NETWORK_BYTES", most_bytes)
    decoding = Decoding(decoder)
    assert len(expected.words) > 2
    for size in 1, 2, 7, 100:
        decoding.start(model)
        decoding.advance(model, other[size:])
        decoding.start(model)
        for start in range(0, len(features), size):
            decoding.advance(model, features[start : start + size])
            assert not decoding.hypothesis(final=False).result.final
        assert decoding.hypothesis(final=True).result == expected


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 3e38, -3e38])
def test_wild_input_leaves_the_search_usable(value, simd):
    rng = np.random.default_rng(2)
    model, language = large_task(rng)
    decoder = Decoder(model, language, replace(OPEN, beam=100, max_active=100))
    features = say(rng, model, ["w1", "w2", "w3"])
    decoding = Decoding(decoder)
    for columns in slice(None), slice(0, None, 2):
        wild = features.copy()
        scores = model.mixtures.score(features)
        wild[20:23, columns] = scores[20:23, columns] = value
        assert np.isfinite(decoder.decode(model, wild).score)
        assert all(0 <= word.confidence <= 1 for word in search(decoding, model, scores).words)
    assert search(decoding, model, model.mixtures.score(features)).text == "w1 w2 w3"


def test_too_few_frames_give_no_words(simd):
    model, language = large_task(np.random.default_rng(3))
    for frames in 0, 1, 2:
        assert Decoder(model, language, OPEN).decode(model, np.zeros((frames, 39), np.float32)).words == ()


def test_a_language_model_with_no_known_word_is_refused():
    model, _ = large_task(np.random.default_rng(3))
    with pytest.raises(InputError, match="no word of the language model"):
        Decoder(model, LanguageModel.from_sentences([["other"]]), OPEN)


def test_a_pause_can_start_a_new_sentence():
    rng = np.random.default_rng(0)
    model, _ = large_task(rng)
    sentences = [["w1", "w2"], ["w3", "w4"]]
    decoder = Decoder(model, LanguageModel.from_sentences(sentences * 50), OPEN)
    silence = model.mixtures.means[model.topology.units[0].repeat(2), 0]
    parts = [np.concatenate([say(rng, model, sentences[0]), silence]), say(rng, model, sentences[1])]
    apart = sum(decoder.decode(model, part).score for part in parts)
    scores = model.mixtures.score(np.concatenate(parts))
    roomy = Decoding(decoder, sentences=True)
    roomy.reserved()
    one, two = (search(decoding, model, scores).score for decoding in (Decoding(decoder), roomy))
    assert two == pytest.approx(apart, abs=0.01) and one < apart - 3


def test_a_large_tree_is_mapped_from_the_cache_and_follows_its_inputs(tmp_path, monkeypatch):
    monkeypatch.setenv("FASTADAPT_CACHE", str(tmp_path))
    rng = np.random.default_rng(4)
    model, language = large_task(rng)
    features = say(rng, model, ["w5", "w6"])
    options = replace(OPEN, beam=100)
    languages = [replace(language, log_prob=language.log_prob - n) for n in range(lexical_tree.MAX_CACHED_TREES + 2)]
    expected = [Decoder(model, each, options).decode(model, features) for each in languages]
    monkeypatch.setattr(lexical_tree, "MIN_CACHED_WORDS", 1)
    for each, result in zip(languages, expected, strict=True):
        built, mapped = (Decoder(model, each, options) for _ in range(2))
        assert built.tree.nodes.flags.owndata and not mapped.tree.nodes.flags.owndata
        assert built.decode(model, features) == mapped.decode(model, features) == result
    assert len(list((tmp_path / "trees").iterdir())) == lexical_tree.MAX_CACHED_TREES


def test_successors_are_the_same_in_blocks_of_any_size(monkeypatch):
    model, language = large_task(np.random.default_rng(4))
    whole = Decoder(model, language, OPEN).tree.successors
    monkeypatch.setattr(lexical_tree, "BLOCK_NGRAMS", 7)
    np.testing.assert_equal(vars(Decoder(model, language, OPEN).tree.successors), vars(whole))


def test_coarse_weights_move_a_word_by_at_most_half_a_step(monkeypatch):
    rng = np.random.default_rng(5)
    model, language = large_task(rng)
    features = say(rng, model, ["w5", "w6", "w7"])
    fine = Decoder(model, language, OPEN).decode(model, features)
    monkeypatch.setattr(lexical_tree, "MAX_FINE_SUCCESSORS", 0)
    coarse = Decoder(model, language, OPEN).decode(model, features)
    assert coarse.text == fine.text
    assert 0 < abs(coarse.score - fine.score) < 3 * OPEN.language_weight * lexical_tree.COARSE_STEP_NATS / 2 + 1e-3


def test_only_a_general_language_model_is_hurried_for_adapting(monkeypatch):
    rng = np.random.default_rng(6)
    model, language = large_task(rng)
    features = say(rng, model, ["w5", "w6"])
    decoder = Decoder(model, language, OPEN)
    assert decoder.rough(draft=True) is decoder
    monkeypatch.setattr("fastadapt.search.decoder.GENERAL_WORDS", 10)
    searches = (decoder.rough(draft=True), decoder.rough(draft=False), decoder)
    draft, rough, full = (each.decode(model, features) for each in searches)
    assert draft.text == rough.text == full.text and draft.active < rough.active < full.active


def test_a_partial_result_guesses_the_word_in_progress():
    rng = np.random.default_rng(7)
    entries = [("one", "45", 1), ("rare", "12367", 1), ("usual", "12389", 1)]
    model, _ = random_task(rng, [3] * 10, entries)
    language = LanguageModel.from_sentences([["one", "rare"]] * 10 + [["one", "usual"]] * 30)
    decoding = Decoding(Decoder(model, language, OPEN))
    decoding.start(model)
    features = say(rng, model, ["one", "rare"])
    decoding.advance(model, features[:22])
    guess = decoding.hypothesis(final=False).result.words[-1]
    assert (guess.text, guess.start, guess.end) == ("usual", 0.12, 0.22)
    assert guess.confidence == pytest.approx(0.75, abs=0.02)
    decoding.advance(model, features[22:-2])
    assert decoding.hypothesis(final=False).result.text == "one rare"


def test_the_wait_follows_the_odds_that_the_sentence_goes_on():
    rng = np.random.default_rng(8)
    model, _ = large_task(rng)
    language = LanguageModel.from_sentences([["w1"], *[["w1", "w2"]] * 3] * 100)
    live = Commands(None, Decoder(model, language, OPEN)).search()
    live.start(model)
    assert live.endpoint()[1] > 20
    live.advance(model, say(rng, model, ["w1"]))
    assert live.endpoint()[1] == pytest.approx(0.4 + 0.5 * np.log1p(3 / 0.03), abs=0.05)
    live.advance(model, say(rng, model, ["w2"]))
    assert live.endpoint()[1] <= 1


def test_a_decoder_that_has_decoded_can_be_pickled():
    rng = np.random.default_rng(9)
    model, language = large_task(rng)
    features = say(rng, model, ["w5", "w6"])
    decoder = Decoder(model, language, replace(OPEN, beam=100))
    expected = decoder.decode(model, features)
    assert pickle.loads(pickle.dumps(decoder)).decode(model, features) == expected


def test_the_first_of_two_homophones_wins(simd):
    rng = np.random.default_rng(10)
    for first, second in ("o", "oh"), ("too", "two"):
        model, _ = random_task(rng, [3] * 4, [(first, "12", 1), (second, "12", 1), ("other", "3", 1)])
        language = LanguageModel.from_sentences([[second], [first], ["other"]])
        assert Decoder(model, language, OPEN).decode(model, say(rng, model, [second])).text == first


def test_only_the_senones_of_the_words_and_the_filler_are_scored():
    rng = np.random.default_rng(11)
    model, language = large_task(rng)
    few, every = (Decoder(model, each, OPEN) for each in (LanguageModel.from_sentences([["w7"]]), language))
    assert set(Filler(model).senones) < set(few.senones) < set(every.senones)
    assert few.decode(model, say(rng, model, ["w7"])).text == "w7"


def test_a_long_recording_keeps_its_words_while_word_ends_are_collected(simd, monkeypatch):
    rng = np.random.default_rng(12)
    model, language = large_task(rng)
    words = [f"w{n}" for n in rng.integers(150, size=80)]
    features = say(rng, model, words)
    decoder = Decoder(model, language, replace(OPEN, beam=300, max_active=200))
    expected = decoder.decode(model, features)
    monkeypatch.setattr("fastadapt.search.decoder.NETWORK_BYTES", 0)
    assert decoder.decode(model, features) == expected
    assert len(expected.words) == len(words)


def test_a_stream_waits_longer_the_likelier_the_grammar_is_to_go_on(tmp_path):
    pytest.importorskip("num2words", reason="a grammar reads the digits in these words, and the emulator lacks this")
    rng = np.random.default_rng(8)
    model, _ = large_task(rng)
    features = say(rng, model, ["w5"])
    waits = []
    for rule in "w5", "/99/ w5 | /1/ w5 w6", "/1/ w5 | /1/ w5 w6", "/1/ w5 | /99/ w5 w6":
        (tmp_path / "g.gram").write_text(f"#JSGF V1.0; grammar g; public <command> = {rule};")
        grammar = read_grammar(tmp_path / "g.gram", model.lexicon)
        live = Commands(grammar, Decoder(model, determinize(grammar), OPEN)).search()
        live.start(model)
        live.advance(model, features)
        waits.append(live.endpoint()[1])
    assert waits[0] == pytest.approx(0.4) and waits == sorted(set(waits))


def monophone_task(rng):
    """Without contexts, a word scores the same beside any other. The words differ in one phone or two."""
    entries = [("go", "12", 1), ("left", "345", 1), ("lift", "365", 1), ("loft", "375", 1), ("now", "89", 1)]
    model, _ = random_task(rng, [3] * 12, entries)
    model = replace(model, topology=Topology.monophones(model.topology.phones, [3] * 12, 0))
    return replace(model, mixtures=model.mixtures.moved(model.mixtures.means * 0.4))


def hypothesis_of(model, phrases, features):
    options = replace(OPEN, language_weight=7)
    decoding = Decoding(Decoder(model, determinize(read_grammar(phrases, model.lexicon)), options))
    decoding.start(model)
    decoding.advance(model, features)
    return decoding.hypothesis(final=True), decoding


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", ["go {} now", "go {}", "{}"])
def test_a_rivals_margin_is_what_a_search_for_it_alone_finds(seed, form, simd):
    rng = np.random.default_rng(seed)
    model = monophone_task(rng)
    pause = model.mixtures.means[[0, 0, 1, 1, 2, 2], 0]
    features = np.concatenate([pause, say(rng, model, form.format("left").split()), pause])
    phrases = [form.format(word) for word in ("left", "lift", "loft")]
    best, decoding = hypothesis_of(model, phrases, features)
    behind = [best.result.score - hypothesis_of(model, [phrase], features)[0].result.score for phrase in phrases[1:]]
    found = {decoding.decoder.spelling(*rival.words): rival.margin for rival in best.rivals}
    assert best.result.text == phrases[0] and max(behind) < 7 * MAX_MARGIN
    assert found == pytest.approx({"lift": behind[0] / 7, "loft": behind[1] / 7}, abs=0.01)


def test_a_words_ratios_are_those_of_its_own_frames(simd):
    rng = np.random.default_rng(5)
    model = monophone_task(rng)
    features = say(rng, model, ["go", "left", "now"])
    _, decoding = hypothesis_of(model, ["go (left | lift) now", "go"], features)
    links = links_to(decoding.search, decoding.search.best(True)[0])
    assert [(link.start, link.end) for link in links] == [(0, 12), (12, 30), (30, 42)]
    alone = hypothesis_of(model, ["left"], features[12:30])[0].result.score + OPEN.word_penalty
    assert links[1].ratio == pytest.approx(alone - filler_scores(model, features)[12:30].sum(), abs=0.01)
    assert links[1].shortfall == pytest.approx(
        model.mixtures.score(features[12:30], decoding.decoder.senones).max(axis=1).sum() - alone, abs=0.01
    )


@pytest.mark.parametrize("most_bytes", [1 << 24, 1 << 10])
def test_keywords_are_found_at_their_frames_in_any_blocks_and_any_length_of_talk(most_bytes, simd, monkeypatch):
    pytest.importorskip("num2words", reason="a grammar reads the digits in these words, and the emulator lacks this")
    monkeypatch.setattr("fastadapt.search.decoder.NETWORK_BYTES", most_bytes)
    rng = np.random.default_rng(6)
    model, _ = large_task(rng)
    model = replace(model, topology=Topology.monophones(model.topology.phones, [3] * 12, 0))
    talk = [f"w{n}" for n in rng.integers(10, 150, 200)]
    talk[50:52] = talk[-2:] = "w1", "w2"
    talk[100] = "w2"
    features = say(rng, model, talk)
    edges = np.cumsum([0, *(6 * model.lexicon.fewest_phones(word) for word in talk)]) / 100
    keywords = Keywords.of(model, read_keywords(["w1 w2", "w3 w4"], model.lexicon))
    whole = keywords.decode(model, features).words
    assert [word.text for word in whole] == ["w1 w2"] * 2
    times = [time for word in whole for time in (word.start, word.end)]
    assert times == pytest.approx(edges[[50, 52, 198, 200]], abs=0.05)
    spotting = keywords.search()
    spotting.start(model)
    for block in np.array_split(features, 700):
        spotting.advance(model, block)
    assert tuple(result.words[0] for result in spotting.results(final=True)) == whole
