"""Saying once, with a count, what was noted of many files."""

import re
from collections.abc import Iterable, Mapping

from unspoken.errors import listing

_FILE = "\0"
_COUNT = re.compile(r"\D*?(\d+)(?: of (\d+))? (?=trials|events|epochs|rows|losses)")
_FIGURES = re.compile(r"((?<![\w.])\d+(?:\.\d+)?(?:, \d+)*(?: and \d+ more)?)")


def merge_notes(notes: Iterable[str], files: Mapping[str, list[str]]) -> tuple[str, ...]:
    """Join the notes that differ only in their file and figures. `files` lists those of which each note was made.

    A leading count is summed; any other figure that differs becomes a range.
    """
    groups: dict[object, list[tuple[str, str]]] = {}
    for note in dict.fromkeys(notes):
        if note not in files:
            groups[note] = [("", note)]
        for name in files.get(note, ()):
            text = note.replace(name, _FILE, 1)
            wording = tuple(_FIGURES.split(text)[::2]) if _FILE in text or _COUNT.match(text) else note
            groups.setdefault(wording, []).append((name, text))
    return tuple(_merged(group) for group in groups.values())


def _merged(group: list[tuple[str, str]]) -> str:
    names, texts = list(dict.fromkeys(name for name, _ in group)), [text for _, text in group]
    count = _COUNT.match(texts[0])
    if len(group) == 1 or not (count or _FILE in texts[0]):
        return texts[0].replace(_FILE, names[0])
    n_summed = len(_FIGURES.findall(count[0])) if count and _FILE not in count[0] else 0
    pieces = [_FIGURES.split(text) for text in texts]
    merged = list(pieces[0])
    for at in range(1, len(merged), 2):
        figures = {piece[at] for piece in pieces}
        if at < 2 * n_summed:
            merged[at] = str(sum(int(piece[at]) for piece in pieces))
        elif len(figures) > 1:
            values = [float(value) for text in figures for value in text.partition(" and")[0].split(", ")]
            merged[at] = f"{min(values):.10g} to {max(values):.10g}"
    place = f"{len(names)} files ({listing(names, 3)})" if len(names) > 1 else names[0]
    if len(names) > 1 and not n_summed:
        place = f"{'Each' if texts[0].startswith(_FILE) else 'each'} of {place}"
    return "".join(merged).replace(_FILE, place)
