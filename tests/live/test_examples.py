"""Commands that are taught by saying them: alone, in a grammar, as a wake phrase, and with bad takes."""

import re
import shutil

import numpy as np
import pytest
import soundfile
import synthetic
from click.testing import CliRunner
from synthetic import RATE

import fastadapt as fa
from fastadapt.audio.synthesis import Voice, speak
from fastadapt.cli import commands

WORDS = ["open", "close", "left", "right", "stop", "start"]


@pytest.fixture(scope="module")
def voice(corpora):
    return corpora / "arabic-commands" / "s01"


@pytest.fixture(scope="module")
def takes(voice):
    return {word: [voice / word / f"{n}.ogg" for n in (1, 2, 3)] for word in WORDS}


def said(voice, *words, gap=0.0):
    parts = [(soundfile.read(voice / word / "5.ogg")[0], synthetic.noise(gap, 3e-4)) for word in words]
    return np.concatenate([part for pair in parts for part in pair])


def finals(stream, samples):
    return [one for one in (*stream.feed(samples), *stream.flush()) if one.final and one.words]


def test_synthetic_words_are_told_apart_with_any_model(model, task):
    words = [one.text for one in task.training.utterances[:3]]
    recognizer = fa.Recognizer(model, examples={f"#{n}": synthetic_take(text, 1) for n, text in enumerate(words)})
    assert [recognizer.decode(synthetic_take(text, 2)).text for text in words] == ["#0", "#1", "#2"]
    assert recognizer.decode((synthetic.noise(1.0), RATE)).rejected


def synthetic_take(text, seed):
    return speak(Voice(1.1, 180), text.split()[:2], seed=seed), RATE


def test_taught_words_are_recognised_and_others_rejected(en_us, voice, takes):
    recognizer = fa.Recognizer(en_us, examples=takes)
    for word in WORDS:
        result = recognizer.decode(voice / word / "5.ogg")
        assert (result.text, result.rule, result.alternatives[0]) == (word, word, (word, result.confidence))
        assert 0 <= result.words[0].start < result.words[0].end <= 1 and len(result.alternatives) == 5
    assert all(recognizer.decode(voice / word / "5.ogg").rejected for word in ("seven", "yes", "rotate"))


def test_neither_the_level_nor_noise_hides_a_word(en_us, voice, takes):
    recognizer = fa.Recognizer(en_us, examples=takes, threshold=0)
    for word in WORDS:
        samples = said(voice, word)
        noisy = samples + synthetic.noise(len(samples) / RATE, 0.3 * samples.std())
        assert recognizer.decode((noisy / 20, RATE)).text == word


@pytest.mark.parametrize("adapt", [False, True])
def test_a_stream_gives_each_command_with_its_times(en_us, voice, takes, adapt):
    stream = fa.Recognizer(en_us, examples=takes).stream(adapt=adapt)
    found = finals(stream, said(voice, "stop", "seven", "left", gap=1.0))
    assert [one.text for one in found] == ["stop", "left"] and 4 < found[1].words[0].start < 5


def test_a_label_is_a_word_of_a_grammar(en_us, voice, takes, sphinx_data):
    grammar = "#JSGF V1.0; grammar g; public <r> = go forward ten meters [<way>]; <way> = ila alyasar | stop;"
    recognizer = fa.Recognizer(en_us, grammar=grammar, examples={"ila alyasar": takes["left"], "stop": takes["stop"]})
    english = np.fromfile(sphinx_data / "goforward.raw", "<i2") / 32768
    assert recognizer.decode((english, RATE)).text == "go forward ten meters"
    result = recognizer.decode((np.append(english[: int(2.3 * RATE)], said(voice, "left")), RATE))
    assert result.slots["way"] == result.words[-1].text == "ila alyasar"


@pytest.mark.filterwarnings("ignore:.*too short")
def test_a_taught_wake_phrase_leads_to_taught_commands(en_us, voice, takes):
    stream = fa.Recognizer(en_us, examples=takes, keywords=["start"]).stream()
    assert [one.text for one in stream.feed(said(voice, "seven", "start", "yes", gap=1.0)) if one.final] == ["start"]
    stream.listen_for(grammar=["left", "right"])
    assert [one.text for one in finals(stream, said(voice, "right"))] == ["right"]


def test_the_commands_take_a_folder(voice, takes, tmp_path):
    for word, files in takes.items():
        (tmp_path / word).mkdir()
        for file in files:
            shutil.copy(file, tmp_path / word)
    for command in ("decode", "listen"):
        done = CliRunner().invoke(commands, [command, str(voice / "close" / "6.ogg"), "--examples", str(tmp_path)])
        assert done.stdout.split()[-1] == "close", done.output


def test_bad_takes_are_named(en_us, voice, takes, tmp_path):
    soundfile.write(silent := tmp_path / "silent.wav", np.zeros(RATE), RATE)
    soundfile.write(clipped := tmp_path / "clipped.wav", (100 * said(voice, "stop")).clip(-1, 1), RATE)
    for extra, message in [
        ({"stop": [*takes["stop"], silent]}, r"silent\.wav.*silent"),
        ({"stop": [*takes["stop"], clipped]}, r"clipped\.wav.*clipped"),
        ({"stop": [*takes["stop"], voice / "seven" / "1.ogg"]}, r"seven.1\.ogg.*unlike"),
        ({"halt": [voice / "stop" / f"{n}.ogg" for n in (4, 5)]}, r"'stop' and 'halt' sound alike.*stop.1\.ogg"),
    ]:
        with pytest.warns(fa.FastAdaptWarning) as caught:
            fa.Recognizer(en_us, examples=takes | extra)
        assert any(re.search(message, str(one.message)) for one in caught), message


@pytest.mark.parametrize(
    ("examples", "message"),
    [
        ({}, "must be a folder"),
        ("no such folder", "not a folder"),
        ({"": "a.wav"}, "a label must be some text"),
        ({"Stop": "a.wav", "stop": "a.wav"}, "only in case"),
        ({str(n): "a.wav" for n in range(201)}, "limit of 200"),
        ({"stop": ["a.wav"] * 11}, "limit of 10"),
        ({"stop": (np.zeros(RATE), RATE)}, "no take has speech"),
        ({"stop": (np.zeros(21 * RATE), RATE)}, "limit of 20 s"),
    ],
)
@pytest.mark.filterwarnings("ignore::fastadapt.FastAdaptWarning")
def test_unusable_examples_are_refused(model, examples, message):
    with pytest.raises(fa.InputError, match=message):
        fa.Recognizer(model, examples=examples)
