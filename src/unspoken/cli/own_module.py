"""The sizes of a user's LightningModule, which the parser would demand, but which only the data knows."""

from contextlib import suppress

from unspoken.config import Config, constructor_defaults, import_class

_UNKNOWN = -1
_SIZES = dict.fromkeys(("n_channels", "n_chans", "n_times", "n_classes", "n_outputs", "num_classes", "sfreq"), _UNKNOWN)
_PLACEHOLDERS: Config = _SIZES | {"shape": [_UNKNOWN, _UNKNOWN]}


def with_placeholders(section: Config) -> Config:
    """A `model` section in which each such size that is not given stands in as unknown."""
    placeholders = _placeholders(section.get("class_path"))
    given = section.get("init_args") or {}
    if not placeholders or not isinstance(given, dict):
        return section
    return section | {"init_args": placeholders | given}


def drop_placeholders(section: Config) -> None:
    arguments = section.get("init_args") or {}
    for name, placeholder in _placeholders(section["class_path"]).items():
        if arguments.get(name) == placeholder:
            del arguments[name]


def _placeholders(class_path: object) -> Config:
    if not isinstance(class_path, str) or "." not in class_path or class_path.startswith("unspoken.models."):
        return {}
    from unspoken.models import TrialClassifier

    with suppress(ImportError, AttributeError, TypeError):  # the parser says what is wrong
        kind = import_class(class_path)
        if not issubclass(kind, TrialClassifier):
            return {name: value for name, value in _PLACEHOLDERS.items() if name in constructor_defaults(kind)}
    return {}
