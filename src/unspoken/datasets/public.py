"""What the readers of the public datasets share: finding their files, opening them, and pairing rest with imagery."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from unspoken.errors import MissingDatasetError, UnspokenError, listing
from unspoken.trials import Trials


def not_found(name: str, path: Path, wanted: str) -> UnspokenError:
    problem = f"holds no {wanted}" if path.exists() else "does not exist"
    return MissingDatasetError(
        f"The {name} dataset was not found: {path.absolute()} {problem}.\n"
        f"Fetch it with: python -m train download {name.lower()}\n"
        "or point --dataset.path at your copy, unpacked."
    )


def one_each(found: Iterable[tuple[str, Path]]) -> dict[str, Path]:
    """Each recording's file. A second copy is refused, as it need not hold the same trials."""
    files: dict[str, Path] = {}
    for name, path in found:
        if files.setdefault(name, path) != path:
            raise UnspokenError(
                f"{name} was found twice:\n  {files[name]}\n  {path}\nPoint dataset.path at one copy of the dataset."
            )
    return files


def absence_notes(published: Iterable[str], found: Iterable[str], path: Path) -> list[str]:
    present = set(found)
    absent = [name for name in published if name not in present]
    return [f"{path} lacks {len(absent)} of the published recordings: {listing(absent)}."] if absent else []


def rest_against_imagery(rest: Trials, imagery: Trials) -> Trials:
    """Two periods of the same trials as two classes, cut to one length so that length cannot tell them apart."""
    n_times = min(rest.n_times, imagery.n_times)
    numbers = [name.rpartition("#")[2] for name in imagery.ids]
    return Trials.create(
        np.concatenate([rest.signals[:, :, :n_times], imagery.signals[:, :, :n_times]]),
        ["rest"] * len(rest) + ["imagery"] * len(imagery),
        imagery.channels,
        imagery.sfreq,
        subject=str(imagery.subjects[0]),
        recording=str(imagery.recordings[0]),
        classes=("rest", "imagery"),
        numbers=[f"{number}-rest" for number in numbers] + numbers,
        parents=numbers * 2,
        onsets=np.concatenate([rest.onsets, imagery.onsets]),
        notes=imagery.notes,
        session=str(imagery.sessions[0]),
    )
