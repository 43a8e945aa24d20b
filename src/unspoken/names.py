"""Keeping names as they were typed. To YAML the prompt `no` is false, and subject `010` is the octal number 8."""

import re
from collections.abc import Iterator

import yaml

NAME_KEYS = ("subjects", "classes", "events", "eeg_channels", "labels")
_MISREAD = re.compile(r"yes|no|on|off|true|false|0\d+|\d+(_\d+)+", re.I)


def quote_names(text: str, *, is_value: bool = False) -> str:
    """Quote such names under `NAME_KEYS` in a YAML document, or throughout the value of one of these keys."""
    try:
        nodes = {node.start_mark.index: node for node in _names(yaml.compose(text, yaml.SafeLoader), is_value, set())}
    except yaml.YAMLError:
        return text  # whoever loads it says what is wrong
    for _, node in sorted(nodes.items(), reverse=True):
        end = node.end_mark.index
        text = f'{text[: end - len(node.value)]}"{node.value}"{text[end:]}'
    return text


def _names(node: yaml.Node | None, inside: bool, seen: set[tuple[int, bool]]) -> Iterator[yaml.ScalarNode]:
    if (id(node), inside) in seen:  # through an alias
        return
    seen.add((id(node), inside))
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            yield from _names(key, inside, seen)
            yield from _names(value, inside or str(key.value).rpartition(".")[2] in NAME_KEYS, seen)
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _names(item, inside, seen)
    elif isinstance(node, yaml.ScalarNode) and inside and not node.style and _MISREAD.fullmatch(node.value):
        yield node
