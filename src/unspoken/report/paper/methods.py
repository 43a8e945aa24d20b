"""`methods.md` and `references.bib`, made from what a run stored."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from unspoken.config import OF_THIS_INVOCATION
from unspoken.environment import texts_in
from unspoken.files import write_text
from unspoken.report import results
from unspoken.report.paper.bibliography import bibliography
from unspoken.report.paper.data import data_sentences
from unspoken.report.paper.evaluation import evaluation_sentences
from unspoken.report.paper.inputs import input_sentences
from unspoken.report.paper.model import PIXELS_NOTE, WEIGHTS_NOTE, model_sentences
from unspoken.report.paper.record import Record, assignments, joined, plain_text
from unspoken.stats.summary import Summary

_LIBRARIES = {
    "python": ("Python",),
    "torch": ("PyTorch", "paszke2019"),
    "lightning": ("Lightning", "falcon2019"),
    "mne": ("MNE-Python", "gramfort2013"),
    "scikit-learn": ("scikit-learn", "pedregosa2011"),
    "numpy": ("NumPy",),
    "scipy": ("SciPy",),
    "pyriemann": ("pyRiemann",),
}
# The libraries that only some methods use, with the references that show it.
_IF_CITED = {"braindecode": {"schirrmeister2017", "wang2025", "jiang2024", "guetschel2024"}, "timm": {"wightman2019"}}
# These change what is shown or stored, or how fast, and never a result.
_OF_NO_EFFECT = (
    *(*OF_THIS_INVOCATION, "format_version", "name", "data.num_workers", "trainer.logger", "trainer.profiler"),
    *("trainer.enable_checkpointing", "trainer.enable_progress_bar", "trainer.enable_model_summary"),
    *("trainer.log_every_n_steps", "trainer.default_root_dir", "trainer.enable_autolog_hparams"),
    *("trainer.num_sanity_val_steps", "trainer.inference_mode"),
)
# Lightning's defaults, where they are not null, false or zero.
_TRAINER_DEFAULTS = {
    "accelerator": "auto",
    "strategy": "auto",
    "devices": 1,
    "num_nodes": 1,
    "max_steps": -1,
    "check_val_every_n_epoch": 1,
    "accumulate_grad_batches": 1,
    "use_distributed_sampler": True,
}


def write_methods(folder: Path, info: dict[str, Any], summary: Summary) -> None:
    """`info` is the run's `run.json`."""
    record = Record(info, summary)
    blocks = ["# Methods", *(f"> **Caution.** {plain_text(text)}" for text in results.cautions(summary))]
    blocks += methods_paragraphs(record)
    cited = {key: reference for key, reference in bibliography().items() if key in record.cited}
    blocks += ["## References", "\n".join(f"- `{key}`: {reference.markdown}" for key, reference in cited.items())]
    write_text(folder / "methods.md", "\n\n".join(blocks) + "\n")
    write_text(folder / "references.bib", "\n\n".join(reference.bibtex for reference in cited.values()) + "\n")


def methods_paragraphs(record: Record) -> list[str]:
    """The last one names every setting that the others had no words for."""
    cautions = results.cautions(record.summary)
    notes = [note for note in record.info["notes"] if note not in cautions and not _is_of_the_backbone(note)]
    paragraphs = [
        [*data_sentences(record), *map(plain_text, notes)],
        [*input_sentences(record), *model_sentences(record)],
        [*evaluation_sentences(record)],
        [*_software(record), *_other_settings(record)],
    ]
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def _is_of_the_backbone(note: str) -> bool:
    """The sentences on the model say that themselves."""
    return bool(WEIGHTS_NOTE.match(note)) or note.startswith(PIXELS_NOTE)


def _software(record: Record) -> Iterator[str]:
    versions = dict(record.info["versions"])
    ours, libraries = versions.pop("unspoken"), []
    if not any(text.startswith("pyriemann.") for text in texts_in(record.info["config"])):
        versions.pop("pyriemann", None)
    for package, version in versions.items():
        name, *keys = _LIBRARIES.get(package, (package,))
        if keys:
            version += f" {record.cite(*keys)}"
        if package not in _IF_CITED or record.cited & _IF_CITED[package]:
            libraries.append(f"{name} {version}")
    yield f"The analysis ran in unspoken {ours}{f', with {joined(libraries)}' if libraries else ''}."
    record.take("seed_everything")
    if record.info["seed"] is not None:
        yield f"The random seed was {record.info['seed']}."


def _other_settings(record: Record) -> Iterator[str]:
    record.skip(*_OF_NO_EFFECT)
    for key in list(record.unsaid):
        if key.startswith("trainer."):
            default = _TRAINER_DEFAULTS.get(key.removeprefix("trainer."))
            record.skip_if(key, *([default] if default else [None, False]))
    if record.unsaid:
        yield f"The other settings were {assignments(record.unsaid)}."
