import ast
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent

# As in docs/architecture.md: a module may import from its own layer and those above it here.
LAYERS = [
    ["drivers.source", "drivers.errors", "drivers.lag", "drivers.synthetic", "drivers.plausible"],
    ["drivers.protocols"],
    ["drivers.transports"],
    ["drivers.files"],
    ["drivers.device", "drivers.emulator", "drivers.replay", "drivers.gateway", "drivers.catch_up"],
    ["stream.settings", "stream.kernels"],
    ["stream.filters"],
    ["stream.beats"],
    ["stream.rhythm"],
    ["stream.engine", "stream.methods"],
    ["stream.outputs"],
    ["stream.pipeline"],
    ["stream.analysis"],
    ["stream.cli", "stream.__main__"],
]
LAYER_OF = {name: number for number, names in enumerate(LAYERS) for name in names}


def layer(module):
    return LAYER_OF[".".join(module.split(".")[:2])]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_run_one_way():
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for package in ("drivers", "stream")
        for path in (ROOT / package).rglob("*.py")
        if path != ROOT / package / "__init__.py"
    }
    assert len(modules) > 50
    assert [
        (module, imported)
        for module, path in modules.items()
        for imported in imports(path)
        if imported.startswith(("drivers.", "stream.")) and layer(imported) > layer(module)
    ] == []


def test_help_loads_nothing_heavy():
    code = "import sys, stream.cli; stream.cli.make_app(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "typer" in loaded
    assert not {"numba", "scipy", "wfdb", "aiohttp"} & set(loaded)
