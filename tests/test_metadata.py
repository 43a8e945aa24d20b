"""pyproject.toml, constraints.txt and CITATION.cff agree with the code and with each other."""

import ast
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import unspoken
from tests.conftest import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def by_name(lines):
    requirements = [Requirement(line) for line in lines if not line.startswith("#")]
    return {canonicalize_name(each.name): each.specifier for each in requirements}


def ranges_for_users():
    lines = list(PROJECT["dependencies"])
    for extra, more in PROJECT["optional-dependencies"].items():
        if extra not in ("dev", "bench"):
            lines += more
    return by_name(lines)


def imported_libraries():
    modules = set()
    for path in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                modules.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module)
    return {module.partition(".")[0] for module in modules} - {*sys.stdlib_module_names, "unspoken"}


def test_every_library_that_is_imported_has_a_range():
    providers = packages_distributions()
    needed = {canonicalize_name(providers.get(module, [module])[0]) for module in imported_libraries()}
    assert "scikit-learn" in needed
    assert needed - set(ranges_for_users()) == set()


def test_make_lowest_holds_every_range_at_its_lower_bound():
    printed = subprocess.check_output([sys.executable, ROOT / ".ci" / "lowest.py"], text=True)
    pins = by_name(printed.splitlines())
    for name, allowed in ranges_for_users().items():
        bounds = [f"=={each.version}" for each in allowed if each.operator == ">="]
        assert [pins.get(name)] == bounds, name


def test_the_tested_versions_are_within_the_ranges():
    ranges = ranges_for_users()
    tested = by_name((ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines())
    for name in tested.keys() & ranges.keys():
        (pin,) = tested[name]
        assert pin.version in ranges[name], name


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_bytes())["version"] == unspoken.__version__
