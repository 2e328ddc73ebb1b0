import pytest

from fastadapt.cli import main


def test_an_empty_corpus_is_refused_in_one_plain_line(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["decode", str(tmp_path)])
    said = capsys.readouterr().err
    assert "no usable utterances" in said and "no audio files here" in said and "\\n" not in said
