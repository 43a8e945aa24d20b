"""What a run stored, as the methods read it. It keeps count, so that no setting or reference is left out."""

import json
import re
from collections.abc import Iterable
from typing import Any

from unspoken.config import dotted
from unspoken.report.paper.bibliography import bibliography
from unspoken.report.table import printable
from unspoken.stats.summary import Summary


class Record:
    """`unsaid` holds the settings that no sentence has taken yet, under the command line's keys.

    A tuned setting reads as None, since the config's own value of it did not run.
    """

    def __init__(self, info: dict[str, Any], summary: Summary) -> None:
        self.info, self.summary = info, summary
        self.cited: set[str] = set()
        self._settings = dotted(info["config"])
        self.tuned = [key.replace(".init_args", "") for key in (info["config"].get("tune") or {}).get("parameters", {})]
        if "config" in self.tuned:  # the search chose among whole method files
            self.tuned += ["data", "model", "trainer", "finetune", "optimizer", "lr_scheduler"]
        for key in list(self._settings):
            if self.is_tuned(key):
                del self._settings[key]
        self.unsaid = dict(self._settings)

    def take(self, key: str) -> Any:
        """The value of a setting, which the caller now puts into words."""
        self.unsaid.pop(key, None)
        return self._settings.get(key)

    def take_below(self, prefix: str) -> dict[str, Any]:
        """The settings within a mapping, by the rest of their keys."""
        self.take(prefix)
        keys = [key for key in self._settings if key.startswith(f"{prefix}.")]
        return {key.removeprefix(f"{prefix}."): self.take(key) for key in keys}

    def take_unsaid(self, prefix: str) -> dict[str, Any]:
        """As `take_below`, but only what no sentence has taken."""
        unsaid = set(self.unsaid)
        return {key: value for key, value in self.take_below(prefix).items() if f"{prefix}.{key}" in unsaid}

    def take_whole(self, key: str) -> Any:
        """A nested value as it was given, such as a pipeline. An entry without arguments has no dotted key."""
        self.take_below(key)
        if self.is_tuned(key):
            return None
        value = self.info["config"]
        for name in key.split("."):
            section = value or {}
            value = (section.get("init_args") or section).get(name)
        return value

    def peek(self, key: str) -> Any:
        return self._settings.get(key)

    def skip(self, *keys: str) -> None:
        """Pass over settings that had no effect on this run."""
        for key in keys:
            self.take_below(key)

    def skip_if(self, key: str, *usual: Any) -> None:
        """Pass over a setting that is not worth a word while it has one of these values."""
        if self.peek(key) in usual:
            self.take(key)

    def is_tuned(self, key: str) -> bool:
        return any(key == tuned or key.startswith(f"{tuned}.") for tuned in self.tuned)

    def our_class(self, section: str) -> str | None:
        """The name of the class of `dataset`, `data` or `model`; None if it is the user's own."""
        path = self.take(f"{section}.class_path") or ""
        return path.rpartition(".")[2] if path.startswith("unspoken.") else None

    def cite(self, *keys: str) -> str:
        self.cited.update(keys)
        return f"({'; '.join(bibliography()[key].citation for key in keys)})"


def joined(items: Iterable[str], last: str = "and") -> str:
    *others, final = items
    return f"{', '.join(others)} {last} {final}" if others else final


def plain_text(text: object) -> str:
    """A user's text, in which nothing is Markdown."""
    return re.sub(r"[\\`*\[\]<>$&~|@]|(?<![^\W_])_|_(?![^\W_])|^#", r"\\\g<0>", printable(str(text)))


def names(items: Iterable[object]) -> str:
    return joined(map(plain_text, items))


def code(value: Any) -> str:
    """A value as a config would hold it."""
    text = printable(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
    if "`" not in text:
        return f"`{text}`"
    fence = "`" * (text.count("`") + 1)
    return f"{fence} {text} {fence}"


def as_call(value: Any) -> str:
    """An object that a config describes, as Python would make it."""
    match value:
        case {"class": "sklearn.pipeline.Pipeline", "params": {"steps": list(steps)}}:
            return f"make_pipeline({', '.join(as_call(step[-1]) for step in steps)})"
        case {"class": path, "params": arguments} | {"class_path": path, "init_args": arguments}:
            return f"{path}({', '.join(f'{name}={as_call(item)}' for name, item in (arguments or {}).items())})"
        case {"import": path} | {"class_path": path} | {"python_object": path}:
            return str(path)
        case {"tuple": items} | {"array": items} | [*items]:
            return f"[{', '.join(map(as_call, items))}]"
    return repr(value)


def assignments(settings: dict[str, Any]) -> str:
    return ", ".join(code(f"{key} = {json.dumps(value, ensure_ascii=False)}") for key, value in settings.items())


def in_brackets(settings: dict[str, Any]) -> str:
    return f" ({assignments(settings)})" if settings else ""


def with_options(settings: dict[str, Any]) -> str:
    return f", with {assignments(settings)}" if settings else ""


def hertz(bands: Iterable[Iterable[float]]) -> str:
    return joined(f"{low:g}-{high:g}" for low, high in bands) + " Hz"
