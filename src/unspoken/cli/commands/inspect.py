"""`inspect`: describe a dataset and its problems."""

import json
import logging
import textwrap
from pathlib import Path

from unspoken.cli.parser import dataset_parser, parse
from unspoken.datasets.base import build_dataset
from unspoken.datasets.recordings import Recordings
from unspoken.diagnostics.inspect import Inspection, inspect_trials
from unspoken.io.preview import Preview
from unspoken.report.inspection import write_inspection_figure
from unspoken.report.table import printable

_log = logging.getLogger(__name__)
_WIDTH = 100


def main(args: list[str]) -> None:
    parser = dataset_parser("inspect")
    parser.add_argument("--json", action="store_true", help="Print one JSON object; draw only if --output is given.")
    parser.add_argument("--output", type=str | None, help="The folder for the figure; by default the current one.")
    config = parse(parser, args)
    dataset = build_dataset(config)
    trials = dataset.load(check=False)
    inspection = inspect_trials(trials, dataset.previews if isinstance(dataset, Recordings) else ())
    if config["json"]:
        print(json.dumps(inspection.as_dict(), indent=2, allow_nan=False))
    else:
        print(_describe(inspection), flush=True)
    if config["output"] or not config["json"]:
        _log.info("Figure: %s", write_inspection_figure(inspection, Path(config["output"] or ".").expanduser()))


def _describe(inspection: Inspection) -> str:
    trials = inspection.trials
    classes = ", ".join(f"{name} ({count})" for name, count in trials.class_counts.items())
    overview = [
        f"Trials: {len(trials)} of {trials.duration:g} s ({trials.n_times} samples at {trials.sfreq:g} Hz)",
        f"Classes ({len(trials.classes)}): {classes}",
        f"Channels ({len(trials.channels)}): {', '.join(trials.channels)}",
    ]
    blocks = ["\n".join(_wrap(line) for line in overview), _subject_table(inspection)]
    blocks += [_sources(preview) for preview in inspection.previews if preview.sources]
    sections = {"Problems": inspection.problems, "Other checks": inspection.other_checks, "Notes": list(trials.notes)}
    for title, sentences in sections.items():
        if sentences:
            blocks.append("\n".join([f"{title}:", *(_wrap(f"- {sentence}") for sentence in sentences)]))
    return "\n\n".join(blocks)


def _sources(preview: Preview) -> str:
    more = f" and {preview.n_files - 1} more of its kind" if preview.n_files > 1 else ""
    lines = [f"Read from {preview.file}{more}:"]
    lines += [f"- {key.capitalize()}: {source}" for key, source in preview.sources.items()]
    return "\n".join(_wrap(printable(line)) for line in lines)


def _subject_table(inspection: Inspection) -> str:
    rows = [("Subject", "Recordings", "Trials", "Trials a class", "Amplitude (µV)")]
    for row in inspection.by_subject:
        fewest, most = min(row.classes.values()), max(row.classes.values())
        each = str(most) if fewest == most else f"{fewest} to {most}"
        amplitude = "none" if row.amplitude is None else f"{row.amplitude:.3g}"
        rows.append((row.subject, str(row.n_recordings), str(row.n_trials), each, amplitude))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])]) for name, *figures in rows
    )


def _wrap(text: str) -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
