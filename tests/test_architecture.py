import ast
import subprocess
import sys
from importlib import import_module

import pytest

import pedtwin
from tests.support import ROOT

# A part of pedtwin may import only those of its own line and of the lines above.
LAYERS = [
    ["errors", "_core"],
    ["reading"],
    ["feeds"],
    ["graph", "data"],
    ["detector", "heads", "checkpoint", "components"],
    ["conformal", "metrics"],
    ["faults"],
    ["auditing", "findings"],
    ["figures"],
    ["record"],
    ["flows"],
    ["models"],
    ["threats"],
    ["evaluation", "callbacks", "report", "pages"],
    ["engine"],
    ["monitor", "review"],
    ["research"],
    ["studies"],
    ["api", "conformance", "plugins", "__init__"],
    ["cli", "__main__"],
]
PLUGINS = ("baselines", "attacks")


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.slow
def test_imports_point_one_way():
    height = {part: index for index, line in enumerate(LAYERS) for part in line}
    for path in (ROOT / "pedtwin").rglob("*.py"):
        own = height[path.relative_to(ROOT / "pedtwin").parts[0].removesuffix(".py")]
        for top, *rest in (name.split(".") for name in imported_names(path)):
            assert top not in (*PLUGINS, "tools"), path
            assert rest[:1] != ["studies"] or {"studies", "cli"} & set(path.parts), path
            if top == "pedtwin" and rest != ["__version__"]:
                assert height[rest[0]] <= own, (path, rest)


@pytest.mark.parametrize("plugin", [*PLUGINS, "examples/plugin"])
def test_a_plugin_imports_only_public_names(plugin):
    modules = ["pedtwin", *(f"pedtwin.{name}" for name in pedtwin._PUBLIC_MODULES)]
    public = {f"{module}.{name}" for module in modules for name in import_module(module).__all__}
    ours = {"pedtwin", *PLUGINS} - {plugin}
    imports = [
        (path.name, name)
        for path in (ROOT / plugin).rglob("*.py")
        for name in imported_names(path)
        if name.split(".")[0] in ours
    ]
    assert imports
    assert [(file, name) for file, name in imports if name not in public] == []


@pytest.mark.slow
def test_what_an_operator_deploys_loads_no_evaluation_or_research():
    code = "import sys, pedtwin.monitor.command; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    unwanted = ("pedtwin.evaluation", "pedtwin.callbacks", "pedtwin.research")
    assert [name for name in loaded.stdout.split() if name.startswith(unwanted)] == []
