"""Finding the word within a marker that says more, such as `{"word": "yes", "trial": 3}` or `trial 3: yes`."""

import ast
import json
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from unspoken.errors import UnspokenError, listing
from unspoken.io.base import Continuous, Epoched, Event, event_name

_LONGEST = 10_000  # letters of a marker that is parsed


@dataclass(frozen=True)
class EventNamer:
    """`field` is a key of JSON markers, with dots between nested keys. `pattern` is then searched in its value."""

    field: str | None = None
    pattern: str | None = None

    def __post_init__(self) -> None:
        try:
            re.compile(self.pattern or "")
        except re.error as error:
            raise UnspokenError(f"event_pattern '{self.pattern}' is not a regular expression: {error}.") from error

    def __bool__(self) -> bool:
        return bool(self.field or self.pattern)

    def __call__(self, marker: str) -> str:
        """The event's name; "" if the marker lacks the field or the pattern."""
        name = fields_of(marker).get(self.field, "") if self.field else marker
        name = event_name(name)
        if not self.pattern or not name:
            return name
        match = re.search(self.pattern, name)
        return event_name(next(filter(None, match.groups()), match[0])) if match else ""


def with_event_names(source: Continuous | Epoched, namer: EventNamer, file: str) -> Continuous | Epoched:
    """Markers in which `namer` finds nothing are no events."""
    markers = source.names if isinstance(source, Epoched) else [event.name for event in source.events]
    if not namer:
        return replace(source, hints=source.hints + _how_to_name(markers))
    option = f"dataset.event_field {namer.field!r}" if namer.field else f"dataset.event_pattern '{namer.pattern}'"
    sources = source.sources | {"events": f"{source.sources.get('events', 'none')}, named by {option}"}
    hints = source.hints
    if markers and not any(map(namer, markers)):
        hints = [f"{option} finds nothing in the events of {file}: {listing(dict.fromkeys(markers), 4)}.", *hints]
    if isinstance(source, Epoched):
        return replace(source, names=list(map(namer, markers)), codes={}, sources=sources, hints=hints)

    def named(events: list[Event]) -> list[Event]:
        return sorted({Event(sample, name) for sample, marker in events if (name := namer(marker))})

    events, on_request = named(source.events), named(source.on_request)
    return replace(source, events=events, on_request=on_request, idle=[], sources=sources, hints=hints)


def _how_to_name(markers: list[str]) -> list[str]:
    if fields := dict.fromkeys(key for marker in markers[:100] for key in fields_of(marker)):
        return [f"dataset.event_field chooses one of the markers' fields: {listing(fields)}."]
    if len(markers) > 3 and len(set(markers)) > 0.9 * len(markers):
        return ["Where each marker is different, dataset.event_pattern finds the word in it."]
    return []


@lru_cache(maxsize=4096)
def fields_of(marker: str) -> dict[str, Any]:
    """The values in a JSON object, or in a dict as Python prints it. Empty for any other marker."""
    # BrainVision puts a marker's type before it.
    found = re.fullmatch(r"(?:\w+/)?(\{.*\})", marker[:_LONGEST], re.S)
    for parse in (json.loads, ast.literal_eval) if found else ():
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return _flat(parse(found[1] if found else ""), "")
    return {}


def sole_text(marker: str) -> list[str]:
    """The value of a JSON marker that has only one of text, beside numbers such as the trial's."""
    texts = [event_name(value) for value in fields_of(marker).values() if isinstance(value, str)]
    return texts if len(texts) == 1 else []


def _flat(content: Any, prefix: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in content.items() if isinstance(content, dict) else ():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        elif value is not None:
            flat[f"{prefix}{key}"] = value
    return flat
