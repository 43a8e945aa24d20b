"""Rewrites jsonargparse's nested error reports as one or two plain lines.

Its errors have no fields, so all that rests on their wording is here. tests/test_private_names.py holds each form.
"""

import re
from dataclasses import fields, is_dataclass

from jsonargparse import ArgumentParser

from unspoken.config import constructor_defaults, import_class
from unspoken.errors import listing, suggestion

UNWRITABLE = "Unable to serialize instance "  # what a dump holds in the place of a value
# The last two say that version 5, which we do not allow, drops the arguments of a class that is replaced.
HARMLESS_WARNINGS = f"(?s).*({UNWRITABLE}|Changing class_path|only one JsonargparseDeprecationWarning)"
_UNKNOWN = re.compile(
    r"Option '(?P<option>[^']+)' is not accepted"
    r"|Group '(?P<group>[^']+)' does not accept option '(?P<member>[^']+)'"
    r"|unrecognized arguments: (?P<argument>[^=\s]+)"
)
_SCAFFOLDING = re.compile(
    r"Parser key|Does not validate|Subtypes|Errors:|Given value|Problem with|NoneType|Expected a path"
)


def setting_names(parser: ArgumentParser) -> list[str]:
    """The dotted name of each setting and section, without the arguments of classes that are yet to be chosen."""
    return list(parser.get_defaults(skip_validation=True).keys(branches=True))


def explain(message: str, parser: ArgumentParser) -> str:
    keys = [key.replace(".init_args", "") for key in re.findall(r'Parser key "([^"]+)"', message)]
    class_path = re.search(r"class_path '([^']+)'", message)
    if unknown := _UNKNOWN.search(message):
        name = unknown["option"] or unknown["argument"] or f"{unknown['group']}.{unknown['member']}"
        return _unknown_key(".".join([*keys, name.lstrip("-")]), class_path and class_path[1], parser)
    lines = [re.sub(r'^[-\s]*(Parser key "[^"]+": )?', "", line) for line in message.splitlines()]
    if not keys:
        where = re.search(r"full_key: (\S+)", message)
        return f"{where[1]}: {lines[0]}" if where else " ".join(lines[:3])
    causes = list(dict.fromkeys(line.rstrip(".") for line in lines if line and not _SCAFFOLDING.search(line)))
    cause = re.sub(r"<class '(?:[\w.]+\.)?(\w+)'>|typing\.", r"\1", "; or ".join(causes[:3]))
    given = re.search(r"Given value: (.*)", message)
    found = f" Found: {given[1][:100]}" if given and len(keys) > 1 and "Got value" not in cause else ""
    key = ".".join(keys)
    example = " Give each class its events, as in '{left: [1], right: [2]}'." if key == "dataset.events" else ""
    return f"{key}: {cause[:400] or 'this value is not allowed'}.{example}{found}"


def _unknown_key(key: str, class_path: str | None, parser: ArgumentParser) -> str:
    known = setting_names(parser)
    if class_path:
        section = key.partition(".")[0]
        known = []
        for name, default in constructor_defaults(import_class(class_path)).items():
            members = [f".{member.name}" for member in fields(default)] if is_dataclass(default) else []
            known += [f"{section}.{name}{member}" for member in ("", *members)]
    parent = key.rpartition(".")[0]
    siblings = dict.fromkeys(name.rpartition(".")[2] for name in known if name.rpartition(".")[0] == parent)
    hint = suggestion(key.rpartition(".")[2], siblings) or f" Known here: {listing(siblings, 25)}."
    return f"There is no setting {key!r}.{hint if siblings else ''}"
