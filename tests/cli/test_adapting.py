"""`decode --adapt` and `adapt --group`."""

import pytest
import synthetic

import fastadapt as fa
from fastadapt.cli import main


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(map(str, arguments)))
    return ended.value.code, *capsys.readouterr()


@pytest.fixture(scope="module")
def said():
    return {"high": synthetic.said(1.3, 260, 4), "low": synthetic.said(0.85, 90, 2)}


@pytest.fixture
def folder(said, tmp_path):
    return synthetic.write_folder(tmp_path / "corpus", said)


def test_decode_adapts_to_each_speaker_of_a_corpus(capsys, model_file, folder, said):
    wanted = [text for pairs in said.values() for _, text in pairs]
    for flags, right in (([], False), (["--adapt"], True)):
        code, out, _ = run(capsys, "decode", folder, "--model", model_file, *flags)
        assert code == 0
        assert ([line.split("\t")[1] for line in out.splitlines()] == wanted) == right


def test_decode_adapts_to_files_together_and_goes_on_past_a_bad_one(capsys, model_file, folder, said):
    files = sorted(folder.glob("high/*.wav"))
    code, out, err = run(capsys, "decode", "gone.wav", *files, "--model", model_file, "--adapt")
    assert code == 1
    assert "error: gone.wav" in err
    assert [line.split("\t")[1] for line in out.splitlines()] == [text for _, text in said["high"]]


def test_adapt_saves_a_group_model_and_shows_progress(capsys, model_file, folder, tmp_path):
    code, out, err = run(capsys, "adapt", folder, "--group", "--model", model_file, "-o", tmp_path / "group.model")
    assert code == 0
    assert "a model of 2 speakers" in out
    assert "pass 1 of" in err
    assert fa.load_model(tmp_path / "group.model").fingerprint != fa.load_model(model_file).fingerprint
    code, _, err = run(capsys, "adapt", folder / "low" / "low-00.wav", "--group", "-o", tmp_path / "other.model")
    assert code == 1
    assert "--group learns from a corpus" in err
