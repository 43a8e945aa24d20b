"""What the readers of the public datasets share: finding their files, opening them, and pairing rest with imagery."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, get_args

import numpy as np
from scipy.io import loadmat

from unspoken.errors import MissingDatasetError, UnspokenError, listing, require
from unspoken.trials import Trials

MAX_MAT_BYTES = 4 * 10**9  # MATLAB files are read whole


def require_choice(value: str, choices: Any, key: str) -> None:
    """Check a `Literal` option, which only the command line's parser would check otherwise."""
    require(value in get_args(choices), f"dataset.{key}", f"one of {listing(get_args(choices))}", value)


def files_under(path: Path) -> list[Path]:
    """Every file at or below `path`, through links too, without hidden files and macOS's copies."""
    if path.is_file():
        return [path]
    found, visited = [], set()
    for folder, folders, names in os.walk(path, followlinks=True):
        real = Path(folder).resolve()
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")) and real not in visited)
        if real not in visited:
            found += [Path(folder, name) for name in sorted(names) if not name.startswith(".")]
        visited.add(real)
    return found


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


@contextmanager
def reading(path: Path, kind: str, advice: str = "Download it again.") -> Iterator[None]:
    """Name the file in a library's failure to read it. Damaged files raise errors of nearly every type."""
    if not path.is_file():
        raise UnspokenError(f"{path} is missing. {advice}")
    try:
        yield
    except UnspokenError:
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise UnspokenError(f"{path} is cut short, damaged or not {kind} ({cause}). {advice}") from error


def read_mat(path: Path, names: Sequence[str]) -> list[np.ndarray]:
    """The named variables of a MATLAB file; the others are not loaded."""
    with reading(path, "a MATLAB file of version 7 or older"), path.open("rb") as file:
        if (size := path.stat().st_size) > MAX_MAT_BYTES:
            raise UnspokenError(f"{path} has {size / 1e9:.1f} GB; MATLAB files may have {MAX_MAT_BYTES / 1e9:g} GB.")
        variables = loadmat(file, variable_names=list(names))
    if lacking := [name for name in names if name not in variables]:
        raise UnspokenError(f"{path} has no variable {listing(lacking)}. It is cut short or another file: replace it.")
    return [variables[name] for name in names]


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
    )
