"""What an earlier release offered in Python is still offered. If a test here fails, mend the code."""

import inspect
import json
from functools import reduce
from importlib import import_module

import pytest

from tests.conftest import ROOT

V1 = ROOT / "tests" / "fixtures" / "v1"
RELEASES = {"93ed848": V1 / "signatures.json", "c065c3f": V1 / "c065c3f" / "signatures.json"}
RELEASED = {
    f"{release} {name}": parameters
    for release, path in RELEASES.items()
    for name, parameters in json.loads(path.read_text()).items()
}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def same_default(now, before):
    """A dataclass may have gained fields."""
    return repr(now) == before or (before.endswith(")") and repr(now).startswith(before[:-1] + ", "))


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_call_still_means_the_same(name):
    module, _, path = name.split()[1].partition(":")
    assert path.partition(".")[0] in import_module(module).__all__
    found = reduce(getattr, path.split("."), import_module(module))
    if RELEASED[name] is None:
        return
    now = inspect.signature(found).parameters
    in_order = [key for key, kind, _ in RELEASED[name] if kind in POSITIONAL]
    assert [key for key in now if now[key].kind.name in POSITIONAL][: len(in_order)] == in_order
    for key, kind, default in RELEASED[name]:
        assert now[key].kind.name == kind or kind == "KEYWORD_ONLY"
        assert default is None or same_default(now[key].default, default), key
    added = [now[key] for key in now.keys() - {key for key, _, _ in RELEASED[name]}]
    assert all(new.default is not new.empty or new.kind is new.VAR_KEYWORD for new in added)
