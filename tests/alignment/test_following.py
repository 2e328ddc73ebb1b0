import json

import numpy as np
import pytest
import soundfile
import synthetic
from synthetic import RATE

import fastadapt as fa
from fastadapt.cli import main
from fastadapt.cli.follow import Screen
from fastadapt.live.follower import Progress


def read_aloud(lines):
    pause = synthetic.noise(0.6, 1e-4)
    return np.concatenate([part for (samples, _), _ in lines for part in (samples, pause)])


def text_of(lines):
    return "\n".join(text for _, text in lines)


def fed(follower, samples, size=RATE // 50):
    return [change for start in range(0, len(samples), size) for change in follower.feed(samples[start : start + size])]


def statuses_after(changes):
    return {change.index: change.status for change in changes if change.status != "current"}


def test_each_word_is_lit_in_turn_while_it_is_said(model, child):
    samples = read_aloud(child[:4])
    profile = synthetic.adapt(model, child[8:])
    truth = fa.align(model, (samples, RATE), text_of(child[:4]), profile=profile).words
    follower = fa.follow(model, text_of(child[:4]), profile)
    assert follower.position == -1 and follower.words == tuple(word.text for word in truth)
    times = np.arange(0, len(samples), RATE // 50)
    positions = np.array([(follower.feed(samples[at : at + RATE // 50]), follower.position)[1] for at in times])
    lit = [
        at in positions[(times > word.start * RATE) & (times < (word.end + 0.1) * RATE)]
        for at, word in enumerate(truth)
    ]
    found = follower.finish()
    assert np.mean(lit) > 0.9 and found.accuracy == 1
    np.testing.assert_allclose([word.start for word in found.words], [word.start for word in truth], atol=0.06)
    assert found.words_correct_per_minute == pytest.approx(60 * len(truth) / (truth[-1].end - truth[0].start), rel=0.05)


def test_a_reader_may_skip_a_line_go_back_and_stall(model, child):
    follower = fa.follow(model, text_of(child[:6]))
    samples = np.concatenate(
        [read_aloud([child[0], child[1], child[3]]), synthetic.noise(5, 1e-4), read_aloud(child[3:6])]
    )
    changes = fed(follower, samples) + follower.flush()
    found = follower.finish()
    expected = ["missing" if line == 2 else "ok" for line in range(6) for _ in child[line][1].split()]
    assert [word.status for word in found.words] == expected
    assert statuses_after(changes) == dict(enumerate(expected))
    assert [one.text for one in found.extra] == [child[3][1]]
    assert follower.profile.warp == pytest.approx(1.25, abs=0.06)


def test_a_turned_page_keeps_the_voice_and_the_clock(model, child):
    follower = fa.follow(model, text_of(child[:2]))
    fed(follower, first := read_aloud(child[:2]))
    with pytest.raises(fa.InputError, match="no words"):
        follower.turn(" ... ")
    assert follower.turn(text_of(child[2:4])).accuracy == 1 and follower.position == -1
    learned = follower.profile.report.frames
    fed(follower, read_aloud(child[2:3]))
    found = follower.finish()
    assert follower.profile.report.frames > learned > 0 and found.words[0].start > len(first) / RATE
    assert found.accuracy == 1 and found.words[-1].status == "missing" and not found.mismatched


def test_finishing_early_or_feeding_in_other_sizes_changes_no_status(model, child):
    samples = read_aloud(child[:2])
    profile = synthetic.adapt(model, child[8:])
    whole, parts = (fa.follow(model, text_of(child[:3]), profile, adapt=False) for _ in range(2))
    assert {word.status for word in parts.finish().words} == {"missing"}
    whole.feed((samples * 32768).astype("<i2").tobytes())
    fed(parts, read_aloud(child[:1]), 77)
    parts.finish()
    fed(parts, read_aloud(child[1:2]), 5000)
    assert [word.status for word in parts.finish().words] == [word.status for word in whole.finish().words]


def test_noise_moves_nothing_and_teaches_nothing(model, child):
    follower = fa.follow(model, text_of(child[:2]))
    assert not fed(follower, synthetic.noise(3)) and follower.position == -1
    assert follower.finish().accuracy == 0 and not follower.profile.report.frames


def test_the_command_prints_changes_and_then_the_alignment(model_file, child, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", read_aloud(child[:2]), RATE)
    (tmp_path / "a.txt").write_text(text_of(child[:2]))
    with pytest.raises(SystemExit) as stop:
        main(
            [
                "follow",
                "a.txt",
                "a.wav",
                "--json",
                "--save",
                "a.profile",
                "-o",
                "a.TextGrid",
                "--model",
                str(model_file),
            ]
        )
    out, err = capsys.readouterr()
    *changes, last = map(json.loads, out.splitlines())
    words = text_of(child[:2]).split()
    assert stop.value.code == 0 and "accuracy 100%" in err and [word["text"] for word in last["words"]] == words
    assert statuses_after([Progress(**change) for change in changes]) == dict.fromkeys(range(len(words)), "ok")
    assert fa.load_profile("a.profile").report.frames and words[0] in (tmp_path / "a.TextGrid").read_text()


def test_the_screen_scrolls_to_the_lit_word(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "20")
    monkeypatch.setenv("LINES", "6")
    screen = Screen(tuple(f"w{number:02}" for number in range(100)))
    screen.show([])
    capsys.readouterr()
    screen.show([Progress(49, "w49", "missing", 1.0), Progress(50, "w50", "current", 1.0)])
    out = capsys.readouterr().out
    assert out.startswith("\x1b[3F") and out.count("\n") == 3 and "\x1b[7mw50" in out and "w00" not in out
