"""Writing a CSV table with a row for each phone, for R, pandas or a spreadsheet."""

import csv
import io
import re

from fastadapt.search.alignment import Alignment
from fastadapt.support.messages import one_line

COLUMNS = ("file", "speaker", "word", "phone", "start", "end", "status", "confidence", "word_start", "word_end")
MEASURES = ("pitch", "f1", "f2", "f3")


def phone_table(alignment: Alignment) -> str:
    """Times are seconds and measures are Hz. A cell is empty where there is nothing to measure."""
    source = alignment.source
    text = io.StringIO()
    table = csv.DictWriter(text, COLUMNS + MEASURES * source.measured, lineterminator="\n")
    table.writeheader()
    for phone in alignment.phones:
        labels = {"file": source.name, "speaker": phone.speaker or source.speaker, "phone": phone.text}
        numbers = {"start": phone.start, "end": phone.end, "confidence": phone.confidence}
        if phone.word is not None:
            word = alignment.words[phone.word]
            labels["word"] = word.text
            numbers |= {"word_start": word.start, "word_end": word.end}
        measures = zip(MEASURES, (phone.pitch, *phone.formants), strict=False)
        table.writerow(
            {name: _as_text(label) for name, label in labels.items()}
            | {name: f"{number:.4f}" for name, number in numbers.items()}
            | {name: f"{hz:.1f}" for name, hz in measures if hz}
            | {"status": phone.status}
        )
    return text.getvalue()


def _as_text(label: str) -> str:
    """An apostrophe keeps a spreadsheet from running a label as a formula. SAMPA's lone @ needs none."""
    return "'" * bool(re.match(r"\s*(=|[-+@].)", label)) + one_line(label)
