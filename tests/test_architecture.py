import ast

from tests.support import ROOT

# A part of pedtwin may import only itself and those before it.
LAYERS = [
    "errors", "console", "storage", "options", "registry", "web", "graph", "data", "components",
    "checkpoint_format", "detector", "checkpoint", "twin", "hardened", "conformal", "metrics",
    "evaluation", "callbacks", "report", "runs", "experiments", "monitor", "study", "conformance",
    "cli", "__main__",
]  # fmt: skip


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    for path in (ROOT / "pedtwin").rglob("*.py"):
        layer = path.relative_to(ROOT / "pedtwin").parts[0].removesuffix(".py")
        allowed = {"__version__", *LAYERS[: LAYERS.index(layer) + 1]} if layer != "__init__" else ()
        for top, *rest in (name.split(".") for name in imported_names(path)):
            assert top not in ("baselines", "attacks"), path
            assert top != "pedtwin" or rest[0] in allowed, (path, rest)
