"""A fitted estimator as bytes, through skops. The bytes hold data and the names of types, and never code."""

import inspect
import io
import json
import sys
import sysconfig
import zipfile
from collections.abc import Collection, Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import mne

from unspoken import held
from unspoken.errors import UnspokenError

_UNSTORABLE = b"unstorable: "
_INFO = "mne.Info"
_OURS = ("unspoken.networks.elm.ExtremeLearningMachine", "fastrvm._rvc.RVC")
# Beyond skops' own list. These are imported if a file names them, and are trusted where they are really defined.
_CLASSES_OF = ("sklearn", "pyriemann", "mne.decoding", "imblearn", "lightgbm", "xgboost")
_FUNCTIONS_OF = (
    *("sklearn.feature_selection", "sklearn.metrics", "pyriemann", "mne.time_frequency.psd"),
    *("scipy.fft", "scipy.signal", "scipy.stats", "numpy.fft", "numpy.linalg"),
)
_NEVER = {"tests", "testing", "_testing", "externals", "datasets", "conftest", "__main__"}
_HARMLESS = {
    *(f"numpy.{name}" for name in ("mean", "median", "std", "var", "sum", "min", "max", "ptp", "diff", "clip")),
    *(f"numpy.{name}" for name in ("reshape", "squeeze", "transpose", "nan_to_num", "dtype")),
    *("collections.OrderedDict", "collections.defaultdict", "datetime.datetime", "datetime.timezone"),
    *("datetime.timedelta", "builtins.range", "functools.partial"),
}


def dump_estimator(estimator: Any) -> bytes:
    """One that cannot be stored can still be cross-validated, so that is an error only when it is loaded."""
    from skops.io import dumps

    # skops would fill an Info in key by key, which MNE forbids.
    infos = [(holder, key, holder[key]) for holder, key in _attributes(estimator) if isinstance(holder[key], mne.Info)]
    try:
        for holder, key, info in infos:
            holder[key] = {_INFO: json.dumps(info.to_json_dict())}
        return dumps(estimator)
    except Exception as error:
        return _UNSTORABLE + f"{type(error).__name__}: {error}".encode()
    finally:
        for holder, key, info in infos:
            holder[key] = info


def load_estimator(content: bytes, own_modules: Collection[str]) -> Any:
    """`own_modules` are the packages that the model's config names. Those that are imported already are trusted."""
    from skops.io import get_untrusted_types, loads

    if content.startswith(_UNSTORABLE):
        reason = content.removeprefix(_UNSTORABLE).decode(errors="replace")
        raise UnspokenError(f"The classifier holds something that cannot be stored without pickle ({reason[:200]}).")
    names = get_untrusted_types(data=content)
    constructed = _constructed(content) if names else set()
    for name in names:
        if not _is_trusted(name, name in constructed, own_modules):
            raise UnspokenError(
                f"The stored classifier holds {name}, which is not one of ours, scikit-learn's, pyRiemann's or MNE's, "
                "and was not loaded. If it is an estimator or function of yours, import it first "
                "(`decode` has --import)."
            )
    estimator = loads(content, trusted=names)
    for holder, key in list(_attributes(estimator)):
        if type(holder[key]) is dict and holder[key].keys() == {_INFO}:
            holder[key] = mne.Info.from_json_dict(json.loads(holder[key][_INFO]))
    return estimator


def _attributes(estimator: Any) -> Iterator[tuple[dict[str, Any], str]]:
    """Where each attribute of it and of its parts is kept."""
    pending, seen = [estimator], set()
    while pending:
        value = pending.pop()
        if id(value) in seen or inspect.isclass(value) or inspect.isroutine(value) or inspect.ismodule(value):
            continue
        seen.add(id(value))
        if isinstance(value, list | tuple):
            pending += value
        elif hasattr(value, "__dict__") and not isinstance(value, dict):
            yield from ((vars(value), key) for key in vars(value))
            pending += vars(value).values()


def _is_trusted(path: str, is_constructed: bool, own_modules: Collection[str]) -> bool:
    module, _, name = path.rpartition(".")
    if path in _OURS or path in _HARMLESS:
        return not is_constructed or inspect.isclass(getattr(import_module(module), name))
    if _within(module, _CLASSES_OF + _FUNCTIONS_OF):
        with suppress(ImportError, AttributeError):
            found = getattr(import_module(module), name)
            home = str(getattr(found, "__module__", ""))  # not what that module has only imported
            if inspect.isclass(found):
                return _within(home, _CLASSES_OF) or _within(home, ("scipy.stats",))
            return not is_constructed and callable(found) and _within(home, _FUNCTIONS_OF)
        return False
    if module not in sys.modules or module.partition(".")[0] not in own_modules:
        return False
    found = getattr(sys.modules[module], name, None)
    if getattr(found, "__module__", None) != module:
        return False
    if inspect.isclass(found):
        return hasattr(found, "fit") or hasattr(found, "get_n_splits")
    return not is_constructed and inspect.isfunction(found) and _is_the_users(module)


def _within(module: str, packages: tuple[str, ...]) -> bool:
    is_inside = any(f"{module}.".startswith(f"{package}.") for package in packages)
    return is_inside and not _NEVER & set(module.split("."))


def _is_the_users(module: str) -> bool:
    if module in ("__main__", held.__name__):
        return True
    file = Path(getattr(sys.modules[module], "__file__", None) or "")
    is_installed = file.is_relative_to(sysconfig.get_path("stdlib")) or {"site-packages", "dist-packages"} & {
        *file.parts
    }
    return file.suffix == ".py" and not is_installed and module.partition(".")[0] != "unspoken"


def _constructed(content: bytes) -> set[str]:
    """The names that skops may call while it loads. It trusts a name whatever the file does with it."""

    def nodes(value: Any) -> Iterator[dict[str, Any]]:
        if isinstance(value, dict):
            yield value
            value = list(value.values())
        if isinstance(value, list):
            for item in value:
                yield from nodes(item)

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        schema = json.loads(archive.read("schema.json"))
    called = [node for node in nodes(schema) if "__class__" in node and node.get("__loader__") != "FunctionNode"]
    return {f"{node.get('__module__')}.{node['__class__']}" for node in called}
