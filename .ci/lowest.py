"""Print pip constraints that hold each dependency in pyproject.toml at its lower bound.

A resolver that is asked for the lowest versions quietly takes a higher one where a bound cannot be met. With exact
pins, such a bound fails to install.
"""

import re
import tomllib
from itertools import chain
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
LOWER_BOUND = re.compile(r"(?P<name>[\w.-]+)[^;]*>=\s*(?P<version>[\w.]+)")

project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
for requirement in chain(project["dependencies"], *project["optional-dependencies"].values()):
    if bound := LOWER_BOUND.match(requirement):
        print(f"{bound['name']}=={bound['version']}")
