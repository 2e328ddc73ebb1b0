"""A folder imports only from the layers before it."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "fastadapt"
LAYERS = [
    *("_ext", "support", "audio", "text", "frontend", "model", "search", "adaptation", "live", "corpus"),
    *("alignment", "training", "formats", "evaluation", "kernels", "api", "__init__", "cli", "__main__"),
]


def imported(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "imports are absolute"
            for alias in node.names:
                parts = (f"{node.module}." if isinstance(node, ast.ImportFrom) else "") + alias.name
                package, _, rest = parts.partition(".")
                if package == "fastadapt":
                    yield layer if (layer := rest.partition(".")[0]) in LAYERS else "__init__"


def test_imports_are_found_wherever_they_stand():
    source = (
        "import fastadapt.cli\ndef f():\n from fastadapt import text, adapt\n from fastadapt.model.bank import Bank"
    )
    assert list(imported(source)) == ["cli", "text", "__init__", "model"]


@pytest.mark.parametrize("layer", sorted({path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}))
def test_a_layer_imports_only_from_those_before(layer):
    allowed = LAYERS[: LAYERS.index(layer.removesuffix(".py")) + 1]
    for path in (PACKAGE / layer).rglob("*.py") if (PACKAGE / layer).is_dir() else [PACKAGE / layer]:
        assert set(imported(path.read_text())) <= set(allowed), path
