"""A record of finished steps, so that long work can go on after an interruption."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any


class Journal:
    """One line of JSON for each step. A line that a crash cut short is passed over, and its step is done again."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.entries: dict[str, Any] = {}  # as they were when it was opened
        with suppress(OSError):
            for line in path.read_bytes().splitlines():
                with suppress(ValueError, TypeError):
                    key, value = json.loads(line)
                    self.entries[key] = value

    def add(self, key: str, value: object) -> None:
        with suppress(OSError), open(self.path, "a", encoding="ascii") as file:  # at worst, the step is repeated
            file.write("\n" + json.dumps([key, value]))

    def delete(self) -> None:
        with suppress(OSError):
            self.path.unlink()
