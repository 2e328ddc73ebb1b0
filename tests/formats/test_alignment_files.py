import shutil
import subprocess
from collections import namedtuple

import pytest
from conftest import need
from praatio import textgrid

from fastadapt.formats.alignments import ctm_lines, write_alignment
from fastadapt.support.errors import InputError

Span = namedtuple("Span", "text start end confidence")
WORDS = [Span('"café"', 0.1, 0.1 + 0.2, 0.9), Span("it's\x1b", 0.3, 0.75, 1.0)]
PHONES = [Span("ʃ", 0.1, 0.3, 1.0), Span("skipped", 0.3, 0.3, 1.0), Span("S", 0.9, 1.01, 1.0)]


def test_textgrid(tmp_path):
    write_alignment(tmp_path / "a.TextGrid", "a", 1.0, WORDS, PHONES)
    grid = textgrid.openTextgrid(str(tmp_path / "a.TextGrid"), includeEmptyIntervals=False)
    assert [*map(tuple, grid.getTier("words").entries)] == [(0.1, 0.3, '"café"'), (0.3, 0.75, "it's\\x1b")]
    assert [entry.label for entry in grid.getTier("phones").entries] == ["ʃ", "S"]


@pytest.mark.parametrize(("words", "labels"), [(WORDS, ["", '"café"', "it's\\x1b", ""]), ([], [""])])
def test_praat_reads_the_textgrid(tmp_path, words, labels):
    parselmouth = pytest.importorskip("parselmouth")
    write_alignment(tmp_path / "a.textgrid", "a", 1.0, words, [])
    grid = parselmouth.read(str(tmp_path / "a.textgrid"))
    call = parselmouth.praat.call
    count = call(grid, "Get number of intervals", 1)
    assert [call(grid, "Get label of interval", 1, n + 1) for n in range(count)] == labels


def test_ctm_fields_stay_whole():
    assert ctm_lines("my take\n", WORDS) == [
        'my_take 1 0.100 0.200 "café" 0.900',
        "my_take 1 0.300 0.450 it's\\x1b 1.000",
    ]


def test_sclite_reads_the_ctm(tmp_path):
    need(shutil.which("sctk"), "NIST's sctk")
    write_alignment(tmp_path / "a.ctm", "a", 1.0, [Span("go", 0.1, 0.3, 0.9), Span("on", 0.3, 0.6, 0.5)], [])
    (tmp_path / "a.stm").write_text("a 1 s 0 1 go in\n")
    command = "sctk sclite -r a.stm stm -h a.ctm ctm -o pralign stdout"
    assert "(#C #S #D #I) 1 1 0 0" in subprocess.check_output(command.split(), cwd=tmp_path, text=True)


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.srt.*\.TextGrid or \.ctm"):
        write_alignment(tmp_path / "a.srt", "a", 1.0, WORDS, PHONES)
