"""`decode --stream`: logs and shows each decision as it is made."""

import csv
import math
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from unspoken.cli.arguments import free_file, stop_on_terminate
from unspoken.cli.screen import Screen
from unspoken.cli.tally import Tally
from unspoken.errors import UnspokenError, listing
from unspoken.files import safe_name, without_formulas
from unspoken.live import lsl
from unspoken.live.decoder import LiveDecoder
from unspoken.live.page import Page
from unspoken.report.table import printable

_SAME_NAME = ("markers", "step", "events", "tmin", "min_confidence", "subject", "duration", "publish", "accumulate")


def decode_stream(given: Namespace) -> None:
    output = free_file(given.output, Path(f"{safe_name(given.stream)}-{datetime.now():%Y%m%d-%H%M%S}-decoded.csv"))
    options = {key: getattr(given, key) for key in _SAME_NAME} | {"adapt": given.adapt_seconds}
    options |= {"unit": getattr(given, "dataset.unit"), "channels": getattr(given, "dataset.eeg_channels")}
    options |= {key: getattr(given, f"dataset.{key}") for key in ("event_pattern", "event_field")}
    options |= {} if given.timeout is None else {"timeout": given.timeout}
    lsl.quieten()
    with stop_on_terminate(), ExitStack() as opened:
        page = opened.enter_context(Page(given.port or 0)) if given.page or given.port is not None else None
        live = opened.enter_context(LiveDecoder(given.model, given.stream, **options))
        if live.accumulator and math.isinf(live.accumulator.threshold):
            raise UnspokenError(f"No decision can be made. {live.accumulator.caution}")
        log = opened.enter_context(_table(output, live.columns))
        print(
            f"Decoding {printable(given.stream)}; Ctrl-C ends it." + (f" Open {page.url}" if page else ""), flush=True
        )
        tally = Tally(live.decoder.classes, live.decoder.idle, given.min_confidence)
        screen = Screen(page, live, given.stream) if page else None
        with suppress(KeyboardInterrupt):
            for decision in live.poll():
                if decision:
                    log(decision.values())
                    tally.add(decision)
                    if decision["predicted"] or not live.decoder.idle:
                        print(_line(decision), flush=True)
                if screen:
                    screen.update(decision)
        live.require_decision()
        summary = str(tally)
        if live.skipped:
            summary += f"; skipped {listing(f'{count} {reason}' for reason, count in live.skipped.items())}"
        if page:
            page.show(phase="done", message=summary)
    print(printable(summary), f"Predictions: {output}", sep="\n")


@contextmanager
def _table(path: Path, columns: Iterable[str]) -> Iterator[Callable[[Iterable[Any]], None]]:
    """Gives a function that puts a row on disk. A failure before the first row leaves the name free for a new try."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("x", buffering=1, encoding="utf-8", newline="") as file:

        def write(row: Iterable[Any]) -> None:
            rounded = (round(cell, 7) if isinstance(cell, float) else cell for cell in row)
            csv.writer(file).writerow(without_formulas(rounded))

        write(columns)
        header_end = file.tell()
        try:
            yield write
        except UnspokenError:
            if file.tell() == header_end:
                file.close()
                path.unlink()
            raise


def _line(decision: dict[str, Any]) -> str:
    line = f"{decision['onset']:9.2f} s  {decision['confidence']:4.0%}  {decision['predicted'] or '?'}"
    if "n_trials" in decision:
        line += f"  at trial {decision['n_trials']}"
    if decision["event"]:
        line += f"  (marker {decision['event']})"
    return printable(line)
