"""The one bibliography, `references.bib`. The manual's build loads this file alone, so it imports nothing of ours."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path


@dataclass(frozen=True)
class Reference:
    bibtex: str
    fields: dict[str, str]

    @property
    def citation(self) -> str:
        """Such as `He and Wu, 2020`."""
        surnames = [author.partition(",")[0] for author in self.fields["author"].split(" and ")]
        if len(surnames) > 2 or "others" in surnames:
            return f"{surnames[0]} et al., {self.fields['year']}"
        return f"{' and '.join(surnames)}, {self.fields['year']}"

    @property
    def markdown(self) -> str:
        """As in a list of references."""
        fields = self.fields
        authors = fields["author"].replace(" and others", ", et al.").replace(" and ", ", ")
        venue = fields.get("journal") or fields.get("booktitle") or fields.get("howpublished")
        place = ", ".join(filter(None, [venue and f"*{venue}*", fields.get("volume"), fields.get("pages")]))
        text = ". ".join(filter(None, [f"{authors} ({fields['year']})", fields["title"], place.replace("--", "-")]))
        if "doi" in fields:
            return f"{text}. <https://doi.org/{fields['doi']}>"
        if "url" in fields:
            return f"{text}. <{fields['url']}>"
        return f"{text}."


@cache
def bibliography() -> dict[str, Reference]:
    """Every reference by its key."""
    text = Path(__file__).with_name("references.bib").read_text(encoding="utf-8")
    references = {}
    for entry in re.finditer(r"^@\w+\{(\w+),$.*?^\}$", text, re.MULTILINE | re.DOTALL):
        fields = re.findall(r"^ +(\w+) = \{(.*)\},$", entry[0], re.MULTILINE)
        references[entry[1]] = Reference(entry[0], {name: re.sub("[{}]", "", value) for name, value in fields})
    return references
