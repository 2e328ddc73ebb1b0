"""A folder imports only from the layers before it."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "fastadapt"
LAYERS = [
    *(
        "_ext",
        "support",
        "audio",
        "text",
        "frontend",
        "model",
        "room",
        "search",
        "alignment.graph",
        "alignment.path",
        "alignment.costs",
        "alignment.search",
        "adaptation",
    ),
    *(
        "corpus",
        "alignment",
        "live",
        "training",
        "formats",
        "evaluation",
        "kernels",
        "api",
        "__init__",
        "cli",
        "__main__",
    ),
]


def layer_of(module):
    """The innermost layer that holds a module, named without the package."""
    return max((layer for layer in LAYERS if f"{module}.".startswith(f"{layer}.")), key=len, default="__init__")


def imported(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "imports are absolute"
            for alias in node.names:
                parts = (f"{node.module}." if isinstance(node, ast.ImportFrom) else "") + alias.name
                package, _, rest = parts.partition(".")
                if package == "fastadapt":
                    yield layer_of(rest)


def test_imports_are_found_wherever_they_stand():
    source = (
        "import fastadapt.cli\ndef f():\n from fastadapt import text, adapt\n from fastadapt.model.bank import Bank"
    )
    assert list(imported(source)) == ["cli", "text", "__init__", "model"]


@pytest.mark.parametrize("layer", sorted({path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}))
def test_a_layer_imports_only_from_those_before(layer):
    for path in (PACKAGE / layer).rglob("*.py") if (PACKAGE / layer).is_dir() else [PACKAGE / layer]:
        own = layer_of(".".join(path.relative_to(PACKAGE).parts))
        allowed = LAYERS[: LAYERS.index(own) + 1]
        assert set(imported(path.read_text())) <= set(allowed), path
