"""A folder imports only from the layers before it, and no module leads back to itself."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "fastadapt"
MODULES = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
LAYERS = [
    *("_ext", "support", "audio", "text", "frontend", "model", "room", "search"),
    *("alignment.graph", "alignment.costs", "alignment.search", "adaptation"),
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
# A result can draw or save itself. These modules do that, and know nothing of the class that calls them.
UPWARDS = {
    "adaptation.profile": {"evaluation.profile_plot"},
    "alignment.results": {"formats.alignments", "evaluation.plots"},
}
# These turn a public name into its module, so that only what is used is loaded.
REGISTRIES = {"__init__", "adaptation.methods", "cli.__init__"}


def layer_of(module):
    """The innermost layer that holds a module, named without the package."""
    return max((layer for layer in LAYERS if f"{module}.".startswith(f"{layer}.")), key=len)


def imported(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "imports are absolute"
            for alias in node.names:
                package, *parts = (f"{node.module}.{alias.name}" if hasattr(node, "module") else alias.name).split(".")
                if package == "fastadapt":
                    names = (
                        ".".join(each)
                        for n in range(len(parts), -1, -1)
                        for each in (parts[:n], [*parts[:n], "__init__"])
                    )
                    yield next(name for name in names if name in MODULES)


def test_imports_are_found_wherever_they_stand():
    source = (
        "import fastadapt.cli\ndef f():\n from fastadapt import kernels, adapt\n from fastadapt.model.bank import Bank"
    )
    assert list(imported(source)) == ["cli.__init__", "kernels", "__init__", "model.bank"]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_before(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for module in (name for name in MODULES if layer_of(name) == layer):
        for other in set(imported(MODULES[module].read_text())) - UPWARDS.get(module, set()):
            assert layer_of(other) in allowed, f"{module} imports {other}"


def test_there_is_no_import_cycle():
    graph = {module: set(imported(path.read_text())) - {module} for module, path in MODULES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_no_import_of_ours_is_hidden():
    hiding = {
        module
        for module, path in MODULES.items()
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module")
        if "fastadapt" in ast.unparse(node)
    }
    # The cluster's check imports the package on a worker, to see whether it is installed there.
    assert hiding - {"support.parallel"} == REGISTRIES
