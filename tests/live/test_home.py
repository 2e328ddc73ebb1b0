"""What a home's commands need: values, free slots, initialisms, hesitations, follow-ups, and a Wyoming server."""

import asyncio
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soxr
import synthetic
from synthetic import RATE

import fastadapt as fa
from fastadapt.audio.synthesis import Voice, speak

VOICE = Voice(1.0, 120)
HEAD = "#JSGF V1.0; grammar g; "


@pytest.fixture(scope="module")
def forward(sphinx_data):
    """The words are "go forward ten meters"."""
    return np.fromfile(sphinx_data / "goforward.raw", "<i2") / 32768


def quiet(seconds):
    return synthetic.noise(seconds, 1e-4)


def texts(stream, *parts):
    return [one.text for part in parts for one in stream.feed(part) if one.final]


def test_a_range_gives_its_number(en_us, forward):
    listed = fa.Recognizer(en_us, grammar=["go forward (0..100,5) meters"]).decode((forward, RATE))
    assert (listed.text, listed.values) == ("go forward ten meters", {"number": [10]})
    ruled = fa.Recognizer(
        en_us, grammar=HEAD + "public <r> = go <way> <n> meters; <way> = Forward|Back; <n> = (0..200);"
    )
    assert ruled.decode((forward, RATE)).values == {"r": ["go Forward 10 meters"], "way": ["Forward"], "n": [10]}


@pytest.mark.parametrize("grammar", [["go * meters"], HEAD + "public <r> = go <GARBAGE> meters;"])
def test_a_free_slot_has_the_times_of_what_it_took(en_us, forward, grammar):
    whole = fa.Recognizer(en_us, grammar=["go forward ten meters"]).decode((forward, RATE)).words
    found = fa.Recognizer(en_us, grammar=grammar).decode((forward, RATE))
    assert found.text == "go * meters" and found.confidence > 0.5
    assert (found.words[1].start, found.words[1].end) == pytest.approx((whole[1].start, whole[2].end), abs=0.08)


def test_a_free_slot_needs_a_word_and_yields_to_the_grammars_own(en_us, forward):
    assert fa.Recognizer(en_us, grammar=["go forward * ten meters"]).decode((forward, RATE)).rejected
    assert fa.Recognizer(en_us, grammar=["go forward ten meters *"]).decode((forward, RATE)).rejected
    assert fa.Recognizer(en_us, grammar=["please switch *"]).decode((forward, RATE)).rejected
    assert fa.Recognizer(en_us, grammar=["go *", "go forward ten meters"]).decode((forward, RATE)).rule != "go *"
    assert fa.Recognizer(en_us, grammar=HEAD + "public <r> = <GARBAGE>;").decode((forward, RATE)).text == "*"


def test_a_stream_learns_around_a_free_slot_and_waits_for_its_end(model):
    stream = fa.Recognizer(model, grammar=["moon lack *"]).stream(adapt=True, pause=1)
    said = [speak(VOICE, "moon lack seat"), speak(VOICE, "men shirt"), quiet(3)]
    assert texts(stream, *said) == ["moon lack *"]
    stream.flush()
    assert stream.profile.report.utterances == 1


def test_a_word_in_capitals_can_be_said_by_its_letters(model):
    letters = {"k": "M", "q": ["AE K", "UW N"]}
    recognizer = fa.Recognizer(model, grammar=["sheet KQ", "shirt"], lexicon=letters)
    assert recognizer.decode((speak(VOICE, "sheet moon"), RATE)).text == "sheet KQ"


@pytest.mark.parametrize("lexicon", [{"a": 3}, {"two words": "M"}, {"a": ""}, {3: "M"}, {"a": ["M", "UW", "N"]}, ["a"]])
def test_a_malformed_dict_is_refused(model, lexicon):
    with pytest.raises(fa.InputError, match="lexicon"):
        fa.Recognizer(model, lexicon=lexicon)


@pytest.mark.parametrize(("more", "expected"), [("(/1e6/ <NULL> | /1/ men)", "moon lack men"), ("", "moon lack")])
def test_only_a_command_that_cannot_go_on_ends_before_the_pause(model, more, expected):
    stream = fa.Recognizer(model, grammar=HEAD + f"public <r> = moon lack {more};").stream(pause=1.2)
    assert texts(stream, speak(VOICE, "moon lack"), quiet(0.4), speak(VOICE, "men"), quiet(4))[0] == expected


@pytest.mark.filterwarnings("error")
def test_a_follow_up_lapses_unless_its_answer_has_begun(model):
    stream = fa.Recognizer(model, grammar=["moon lack men"]).stream()
    command, answer = speak(VOICE, "moon lack men"), speak(VOICE, "sheet shirt seat")
    follow_up = {"grammar": ["okay shirt seat"], "lexicon": {"okay": "SH IY T"}, "timeout": 0.8}
    stream.listen_for(**follow_up)
    assert texts(stream, answer, quiet(2), command, quiet(2)) == ["okay shirt seat", "moon lack men"]
    stream.listen_for(**follow_up)
    stream.listen_for(**follow_up)
    assert texts(stream, quiet(1), answer, quiet(2), command, quiet(2)) == ["", "moon lack men"]
    with pytest.raises(fa.InputError, match="timeout"):
        stream.listen_for(grammar=["seat"], timeout=-1)


@pytest.mark.parametrize(("rate", "kind", "named"), [(RATE, "<f4", "f32le"), (48000, "<i2", "48000|44100")])
def test_bytes_of_another_format_get_a_warning(en_us, forward, rate, kind, named):
    samples = soxr.resample(forward, RATE, rate) * (32767 if kind == "<i2" else 1)
    stream = fa.Recognizer(en_us, grammar=["go forward ten meters"]).stream()
    with pytest.warns(fa.FastAdaptWarning, match=f"sounds like.*({named})"):
        stream.feed(samples.astype(kind).tobytes())
        stream.flush()


@pytest.mark.skipif(sys.platform == "win32", reason="the test's server listens on a Unix socket")
def test_the_wyoming_server_answers_that_packages_client(model_file, tmp_path):
    pytest.importorskip("wyoming")
    from wyoming import asr, audio, client, info

    (tmp_path / "commands.txt").write_text("moon lack men\nsheet shirt\n")
    script, uri = Path(__file__).parents[2] / "examples" / "wyoming_server.py", f"unix://{tmp_path}/s"

    async def ask(*events):
        async with client.AsyncClient.from_uri(uri) as connection:
            for event in events:
                await connection.write_event(event.event())
            return await asyncio.wait_for(connection.read_event(), 60)

    def transcribed(samples):
        chunk = audio.AudioChunk(RATE, 2, 1, (samples * 32767).astype("<i2").tobytes())
        events = asr.Transcribe(language="en"), audio.AudioStart(RATE, 2, 1), chunk, audio.AudioStop()
        return asr.Transcript.from_event(asyncio.run(ask(*events))).text

    with subprocess.Popen(
        [sys.executable, script, tmp_path / "commands.txt", "--uri", uri, "--model", model_file]
    ) as server:
        try:
            while not (tmp_path / "s").exists():
                assert server.poll() is None
                time.sleep(0.05)
            assert info.Info.from_event(asyncio.run(ask(info.Describe()))).asr[0].models[0].languages == ["en"]
            assert [*map(transcribed, (speak(VOICE, "sheet shirt"), quiet(1), quiet(0)))] == ["sheet shirt", "", ""]
        finally:
            server.kill()
