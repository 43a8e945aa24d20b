"""What a result depends on besides its data and config: the user's own code, and the versions of libraries."""

import ast
import hashlib
import inspect
import sys
from collections.abc import Iterator
from functools import cache, lru_cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from platform import python_version
from types import CodeType
from typing import Any
from weakref import WeakKeyDictionary

from unspoken import __version__

_VERSIONED = ("torch", "lightning", "mne", "braindecode", "timm", "scikit-learn", "numpy", "scipy")
_NOT_OWN = {
    *sys.stdlib_module_names,
    *("unspoken", "torch", "torchvision", "lightning", "lightning_fabric", "pytorch_lightning", "torchmetrics"),
    *("mne", "braindecode", "timm", "sklearn", "numpy", "scipy", "huggingface_hub"),
}
_first_seen: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


@cache
def versions() -> dict[str, str]:
    return {"unspoken": __version__, "python": python_version(), **{name: version(name) for name in _VERSIONED}}


def source_digests(config: Any) -> dict[str, str]:
    """The `source_digest` of each of the user's own classes that `config` names and the program has imported."""
    found = {}
    for path in _texts(config):
        module, _, name = path.rpartition(".")
        if module.partition(".")[0] not in _NOT_OWN:
            named = getattr(sys.modules.get(module), name, None)
            if (inspect.isclass(named) or inspect.isfunction(named)) and (digest := source_digest(named)):
                found[path] = digest
    return found


def source_digest(named: Any) -> str | None:
    """Of the files of a class and its bases, and of the user's files that they import; None for ours or a library's.

    Comments, docstrings and layout do not count. A class without a file, as in a notebook, goes by its bytecode.
    """
    own = [kind for kind in getattr(named, "__mro__", [named]) if kind.__module__.partition(".")[0] not in _NOT_OWN]
    if not own:
        return None
    parts, files = [], dict[Path, str]()
    for kind in own:
        path = Path(getattr(sys.modules.get(kind.__module__), "__file__", None) or "")
        if path.suffix == ".py" and path.is_file():
            _read_with_imports(path, kind.__module__.partition(".")[0], files)
        else:
            parts.append(_compiled(kind))
    digest = _hash([*parts, *sorted(files.values())])
    # A file that was edited after its import is neither the old code nor the code that runs.
    first = _first_seen.setdefault(named, digest)
    return digest if digest == first else _hash([first, digest])


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _read_with_imports(path: Path, package: str, files: dict[Path, str]) -> None:
    if path in files or not path.is_file():
        return
    files[path], imports = _parsed(path.read_bytes())
    for level, name in imports:
        top, *rest = name.split(".")
        if level:
            home, rest = path.parents[level - 1], [top, *rest]
        elif (place := _place(top)) and (top == package or not {"site-packages", "dist-packages"} & set(place.parts)):
            home = place
        else:
            continue
        for depth in range(len(rest) + 1):
            stem = home.joinpath(*rest[:depth])
            for imported in (stem.parent / f"{stem.name}.py", stem / "__init__.py"):
                _read_with_imports(imported, package, files)


def _place(name: str) -> Path | None:
    """Where a top-level module or package lies, without a suffix and without importing it."""
    try:
        spec = None if name in _NOT_OWN else find_spec(name)
    except (ImportError, ValueError):
        return None
    if spec and spec.submodule_search_locations:
        return Path(next(iter(spec.submodule_search_locations)))
    return Path(spec.origin).with_suffix("") if spec and spec.origin else None


@lru_cache(256)
def _parsed(source: bytes) -> tuple[str, list[tuple[int, str]]]:
    """A digest of the code, and its imports, each with its number of leading dots."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # it is being edited
        return _hash(source), []
    imports = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imports += [(0, alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            imports += [(node.level, f"{node.module or ''}.{alias.name}".lstrip(".")) for alias in node.names]
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
            del node.body[0]
    return _hash(ast.unparse(tree)), imports


def _compiled(value: Any, seen: tuple[Any, ...] = ()) -> Any:
    """What a class or function does, with the helpers and constants of its module that it names."""
    value = getattr(value, "fget", None) or getattr(value, "__func__", value)
    if any(value is other for other in seen):
        return None
    seen = (*seen, value)
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _compiled(value.co_consts, seen)
    if isinstance(value, tuple | list):
        return [_compiled(item, seen) for item in value]
    if isinstance(value, dict):
        return _compiled(list(value.items()), seen)
    is_own = getattr(value, "__module__", None) == getattr(seen[0], "__module__", "")
    if inspect.isclass(value) and is_own:
        members = {key: item for key, item in vars(value).items() if callable(item) or not key.startswith("__")}
        return _compiled(members, seen)
    if inspect.isfunction(value) and is_own:
        named = [value.__globals__.get(name) for name in value.__code__.co_names]
        return _compiled([value.__code__, value.__defaults__, value.__kwdefaults__, named], seen)
    return value if isinstance(value, str | bytes | int | float) else None


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()
