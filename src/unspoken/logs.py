"""Changes a logger for a while. The process may be a user's notebook, whose settings must outlast our call."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def log_level(name: str, level: int, handler: logging.Handler | None = None) -> Iterator[None]:
    """With a `handler`, the logger's messages go to it alone."""
    log = logging.getLogger(name)
    earlier_level, handlers, propagate = log.level, log.handlers, log.propagate
    log.setLevel(level)
    if handler is not None:
        log.handlers, log.propagate = [handler], False
    try:
        yield
    finally:
        log.setLevel(earlier_level)
        log.handlers, log.propagate = handlers, propagate


def hide_warnings() -> None:
    """Within `warnings.catch_warnings`. Our own cautions go through the log.

    Deprecations are left to the filters in force: Python hides them, and pytest and `-W` show them.
    """
    for category in (UserWarning, RuntimeWarning, FutureWarning):
        warnings.simplefilter("ignore", category)
    warnings.simplefilter("ignore", append=True)
