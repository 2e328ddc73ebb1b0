"""What is said of a reader: wrong words, what was heard instead, phone scores, and held vowels."""

import json

import numpy as np
import pytest
import soundfile
import synthetic
from conftest import need
from synthetic import RATE

import fastadapt as fa
from fastadapt.audio.synthesis import LEXICON, Voice, speak, vowel
from fastadapt.cli import main
from fastadapt.corpus.layouts import read_corpus

pytestmark = pytest.mark.filterwarnings("ignore::fastadapt.FastAdaptWarning")
VOICE = Voice(1.0, 120)


def aligned(model, samples, text):
    return fa.align(model, (samples, RATE), text)


def followed(model, samples, text):
    follower = fa.follow(model, text)
    follower.feed(samples)
    return follower.finish()


@pytest.mark.parametrize("read", [aligned, followed])
def test_a_word_with_one_phone_changed_is_doubtful_and_says_what_was_heard(model, read):
    found = read(model, speak(VOICE, "moon lack seat men shirt"), "moon lack sheet men shirt")
    assert [word.status for word in found.words] == ["ok", "ok", "doubtful", "ok", "ok"]
    assert [word.heard for word in found.words] == ["", "", " ".join(LEXICON["seat"]), "", ""]
    assert found.errors == {"misread": 1, "skipped": 0, "repeated": 0, "added": 0}
    worst = min(found.phones, key=lambda phone: phone.score)
    assert (worst.word, worst.text) == (2, "SH") and all(0 < phone.score < 1 for phone in found.phones)


def test_the_command_and_its_files_carry_the_record(model_file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", speak(VOICE, "moon lack seat men shirt"), RATE)
    with pytest.raises(SystemExit):
        main(["align", "a.wav", "--text", "moon lack sheet men shirt", "--format", "json", "--model", str(model_file)])
    out, err = capsys.readouterr()
    found = json.loads(out)
    assert found["errors"]["misread"] == 1 and found["words"][2]["heard"] == "S IY T"
    assert all(list(phone)[-1] == "score" for phone in found["phones"])
    assert "1 misread, 0 skipped, 0 repeated, 0 added; heard sheet as [S IY T]" in err


def test_a_flash_card_passes_its_own_word_and_seldom_another(en_us, corpora):
    need((corpora / "speech-commands").is_dir(), "Speech Commands")
    words = ["yes", "left", "stop", "right", "down"]
    clips = [
        (at, clip) for at, word in enumerate(words) for clip in sorted(corpora.glob(f"speech-commands/{word}/*"))[::12]
    ]
    own, other = ([fa.align(en_us, clip, words[at - step]).words[0] for at, clip in clips] for step in (0, 2))
    assert np.mean([word.status == "ok" for word in own]) > 0.8
    assert np.mean([word.status == "ok" for word in other]) < 0.15
    assert all(bool(word.heard) == (word.status == "doubtful") for word in own + other)


def test_phone_scores_follow_the_experts(en_us, corpora):
    folder = corpora / "speechocean762" / "children_test"
    need((folder / "phone-scores").exists(), "the experts' phone scores")
    rows = {name: own for name, *own in map(str.split, (folder / "phone-scores").read_text().splitlines())}
    pairs = []
    for one in read_corpus(folder).utterances[::4]:
        if len(phones := fa.align(en_us, one.audio, one.text).phones) == len(rows[one.id]):
            pairs += [
                (phone.score, float(mark.split(":")[1])) for phone, mark in zip(phones, rows[one.id], strict=True)
            ]
    assert len(pairs) > 500 and np.corrcoef(np.transpose(pairs))[0, 1] > 0.3


@pytest.mark.parametrize(
    ("read", "word", "phone", "seconds"),
    [(aligned, "ooh", "UW", 0.5), (aligned, "e", "IY", 4.0), (followed, "ah", "AA", 1.5), (followed, "e", "IY", 4.0)],
)
def test_a_vowel_said_alone_lasts_as_long_as_its_sound(en_us, read, word, phone, seconds):
    samples = np.pad(vowel(VOICE, phone, seconds), RATE // 2)
    found = read(en_us, samples + synthetic.noise(len(samples) / RATE, 3e-4), word)
    assert (found.words[0].start, found.words[0].end) == pytest.approx((0.5, 0.5 + seconds), abs=0.08)
    assert found.duration == pytest.approx(seconds + 1, abs=0.01)


@pytest.mark.parametrize("read", [aligned, followed])
def test_a_drawn_out_vowel_belongs_to_its_word_and_moves_the_later_ones(model, read):
    text = "moon lack seat men shirt"
    samples = speak(VOICE, text)
    plain = aligned(model, samples, text)
    short = next(phone for phone in plain.phones if phone.text == "IY")
    middle = round((short.start + short.end) / 2 * RATE)
    note = vowel(VOICE, "IY", 2.0)
    note *= samples[middle - 200 : middle + 200].std() / note.std()
    found = read(model, np.insert(samples, middle, note), text)
    expected = [[time + 2 * (time * RATE > middle) for time in (phone.start, phone.end)] for phone in plain.phones]
    np.testing.assert_allclose([(phone.start, phone.end) for phone in found.phones], expected, atol=0.05)
    assert found.accuracy == 1


@pytest.mark.parametrize("read", [aligned, followed])
def test_a_hum_in_a_pause_belongs_to_no_word(model, read):
    samples = np.concatenate([speak(VOICE, "moon lack"), np.zeros(2 * RATE, np.float32), speak(VOICE, "men shirt")])
    hum = sum(np.sin(2 * np.pi * 100 * n * np.arange(len(samples)) / RATE) / n for n in range(1, 20))
    plain, found = (read(model, samples + level * samples.std() * hum, "moon lack men shirt") for level in (0, 0.05))
    np.testing.assert_allclose(*([(word.start, word.end) for word in each.words] for each in (plain, found)), atol=0.1)
