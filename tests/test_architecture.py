import ast

from tests.support import ROOT

# A part of pedtwin may import only itself and those before it.
LAYERS = [
    "errors", "console", "storage", "options", "registry", "web", "graph", "data", "components",
    "checkpoint_format", "detector", "checkpoint", "twin", "hardened", "conformal", "metrics",
    "evaluation", "callbacks", "report", "runs", "experiments", "monitor", "study", "conformance",
    "cli", "__main__",
]  # fmt: skip
PLUGINS = {"baselines": "detector", "attacks": "experiments"}  # and the last part each may import


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layers_up_to(last):
    return {"__version__", *LAYERS[: LAYERS.index(last) + 1]}


def assert_imports_only(path, allowed, plugin=None):
    for top, *rest in (name.split(".") for name in imported_names(path)):
        assert top not in set(PLUGINS) - {plugin}, path
        assert top != "pedtwin" or rest[0] in allowed, (path, rest)


def test_imports_point_one_way():
    for path in (ROOT / "pedtwin").rglob("*.py"):
        layer = path.relative_to(ROOT / "pedtwin").parts[0].removesuffix(".py")
        assert_imports_only(path, () if layer == "__init__" else layers_up_to(layer))


def test_plugins_stand_on_the_framework_and_not_on_each_other():
    for plugin, last_layer in PLUGINS.items():
        for path in (ROOT / plugin).rglob("*.py"):
            assert_imports_only(path, layers_up_to(last_layer), plugin)
