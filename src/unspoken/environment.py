"""What a result depends on besides its data and config: the user's own code, and the versions of libraries."""

import ast
import hashlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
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
_VERSIONED_IF_THERE = ("pyriemann",)
_NOT_OWN = {
    *sys.stdlib_module_names,
    *("unspoken", "torch", "torchvision", "lightning", "lightning_fabric", "pytorch_lightning", "torchmetrics"),
    *("mne", "braindecode", "timm", "sklearn", "numpy", "scipy", "huggingface_hub", "pyriemann"),
}
_first_seen: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


@cache
def versions() -> dict[str, str]:
    names = [*_VERSIONED, *filter(find_spec, _VERSIONED_IF_THERE)]
    return {"unspoken": __version__, "python": python_version(), **{name: version(name) for name in names}}


def source_digests(config: Any) -> dict[str, str]:
    """The `source_digest` of each of the user's own classes that `config` names and the program has imported."""
    found = {}
    for path in texts_in(config):
        module, _, name = path.rpartition(".")
        if module.partition(".")[0] not in _NOT_OWN:
            named = getattr(sys.modules.get(module), name, None)
            if hasattr(named, "fit") and not inspect.isclass(named):  # an estimator that a file has made
                found[path] = object_digest(named)
            elif (inspect.isclass(named) or inspect.isfunction(named)) and (digest := source_digest(named)):
                found[path] = digest
    return found


def source_digest(named: Any) -> str | None:
    """Of the files of a class and its bases, and of the user's files that they import; None for ours or a library's.

    Comments, docstrings and layout do not count. A class without a file, as in a notebook, goes by its bytecode.
    """
    own = [kind for kind in getattr(named, "__mro__", [named]) if _is_own(kind)]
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


def object_digest(value: Any) -> str:
    """Of a class or function with the values that it encloses, or of an object's class and state."""
    if inspect.isclass(value) or inspect.isfunction(value):
        bases = [_compiled(base) for base in getattr(value, "__mro__", [value]) if _is_own(base)]
        return _hash([source_digest(value), bases])
    import cloudpickle

    state = _state(value) or cloudpickle.dumps(value)
    return _hash([source_digest(type(value)), state])


def _is_own(named: Any) -> bool:
    return named.__module__.partition(".")[0] not in _NOT_OWN


def texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from texts_in(item)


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
        named = [value.__globals__.get(name) for name in _names(value.__code__)]
        named += [item for key, item in _enclosed(value).items() if key != "__class__"]
        return _compiled([value.__code__, value.__defaults__, value.__kwdefaults__, named], seen)
    if isinstance(value, str | bytes | int | float):
        return value
    if isinstance(value, set | frozenset):
        return sorted(repr(_compiled(item, seen)) for item in value)
    if value is None or inspect.ismodule(value) or inspect.isclass(value) or inspect.isroutine(value):
        return None
    return _state(value)


def _names(code: CodeType) -> list[str]:
    """Also those in its lambdas and comprehensions."""
    inner = [name for item in code.co_consts if isinstance(item, CodeType) for name in _names(item)]
    return [*code.co_names, *inner]


def _enclosed(function: Any) -> dict[str, Any]:
    """A function or class of another module goes by its name, which the code does not show here."""
    enclosed = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # the variable is not set yet
            enclosed[name] = getattr(cell.cell_contents, "__qualname__", None), cell.cell_contents
    return enclosed


def _state(value: Any) -> str | None:
    """None for what cannot be pickled, such as a lock."""
    import joblib

    try:
        return joblib.hash(value, "sha1")
    except Exception:
        return None


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()
