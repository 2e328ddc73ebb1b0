"""Fit a speech recogniser to a new voice from a few seconds of speech.

The names that `__init__.pyi` imports are the whole public interface. Each is imported on first use.
"""

import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_FOLDER = Path(__file__).parent
if not find_spec("fastadapt._ext.spectrum"):
    raise ImportError(
        f'{_FOLDER}: its kernels are not compiled for this Python; run pip install -e ".[en-us]" in {_FOLDER.parent},'
        " or start Python in another folder to use an installed copy"
    )

_IMPORTS = re.findall(r"^from fastadapt\.(\S+) import (.+)", (_FOLDER / "__init__.pyi").read_text(), re.MULTILINE)
_HOMES = {name: home for home, names in _IMPORTS for name in names.split(", ")}
__all__ = sorted(_HOMES)
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fastadapt' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"fastadapt.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
