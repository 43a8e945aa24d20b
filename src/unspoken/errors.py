"""The errors that a user can cause, and helpers that give their messages one shape."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType


class UnspokenError(ValueError):
    """A user's mistake. The message names the file or key, what was found and what to do.

    Example:
        >>> try:
        ...     RawWindows(batch_size=0)
        ... except UnspokenError as error:
        ...     print(error)
        data.batch_size must be at least 2, but is 0.
    """


class ElectrodeError(UnspokenError):
    """Some channels are flat or far off, and cannot be repaired."""


class LeakageError(UnspokenError):
    """Two parts of a fold share a trial."""


class MissingDatasetError(UnspokenError):
    """A public dataset is not in the folder that was searched."""


class UnavailableError(UnspokenError):
    """The dataset does not hold the part of the recording that was asked for."""


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more if texts else "none"


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" if a known name is close, and "" otherwise."""
    close = get_close_matches(name, list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def require(condition: object, key: str, allowed: str, received: object) -> None:
    """Refuse a setting: its key, what is allowed, what was received."""
    if not condition:
        raise UnspokenError(f"{key} must be {allowed}, but is {received!r}.")


def require_version(found: object, supported: int, source: object) -> None:
    """Refuse a stored file whose format this release cannot read."""
    if not isinstance(found, int) or found < 1:
        raise UnspokenError(f"{source} has no valid format version (found {found!r}); it is not one of ours.")
    if found > supported:
        raise UnspokenError(
            f"{source} has format version {found}, but this release reads up to {supported}. Upgrade unspoken."
        )


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise UnspokenError(
            f"{purpose} needs {module}, which is not installed. In the checkout, run: pip install '.[{extra}]'"
        ) from error
