"""`pyproject.toml` names what the product imports, with the bounds that it needs."""

import ast
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from scripts.lowest_versions import ROOT, at_floor, settings

PROJECT = settings()["project"]
PACKAGES = settings()["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]


def imported_by_the_product():
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def test_every_library_that_the_product_imports_is_declared():
    extras = PROJECT["optional-dependencies"]
    for_users = [one for name in extras.keys() - {"test", "dev"} for one in extras[name]]
    declared = {canonicalize_name(Requirement(r).name) for r in PROJECT["dependencies"] + for_users}
    providers = packages_distributions()
    libraries = (set(imported_by_the_product()) - set(PACKAGES)) & providers.keys()
    assert "numpy" in libraries
    undeclared = {
        name for name in libraries if declared.isdisjoint(map(canonicalize_name, providers[name]))
    }
    assert not undeclared


@pytest.mark.parametrize("requirement", PROJECT["dependencies"])
def test_every_dependency_has_a_floor_that_it_allows(requirement):
    (floor,) = Requirement(at_floor(requirement)).specifier
    assert floor.version in Requirement(requirement).specifier


def test_floors_are_read_from_any_spelling():
    assert at_floor("a-b[c] <3, >= 2.5.1") == "a-b==2.5.1"
    assert at_floor("a~=1.2; python_version >= '3.12'") == "a==1.2; python_version >= '3.12'"
    with pytest.raises(SystemExit, match="no floor"):
        at_floor("a<2; python_version >= '3.12'")
