"""Adjusts what mkdocstrings reads from the source for the API reference."""

import re
from typing import Any

import griffe


class ExamplesAsCode(griffe.Extension):
    """An example is shown as code only under the title `Examples:`."""

    def on_instance(self, *, obj: griffe.Object, **kwargs: Any) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"^Example:$", "Examples:", obj.docstring.value, flags=re.MULTILINE)


class ChoicesSpeltOut(griffe.Extension):
    """A reader needs an option's values, not the name of their `Literal`."""

    def on_function(self, *, func: griffe.Function, **kwargs: Any) -> None:
        for parameter in func.parameters:
            name = parameter.annotation
            if isinstance(name, griffe.ExprName) and name.canonical_path.startswith("unspoken."):
                value = getattr(func.modules_collection[name.canonical_path], "value", None)
                if str(value).startswith("Literal["):
                    parameter.annotation = value
