"""Where the shipped `configs/` and `sweeps/` folders are."""

from pathlib import Path


def shipped_root() -> Path:
    """The folder that holds both: inside an installed wheel, or the top of a checkout."""
    package = Path(__file__).parent
    return package / "_shipped" if (package / "_shipped").is_dir() else package.parents[1]


def copy_shipped(folder: Path) -> tuple[list[Path], list[Path]]:
    """Copy the files that `folder` lacks. Returns those, and the existing ones that differ from ours."""
    written, changed = [], []
    found = (path for name in ("configs", "sweeps") for path in (shipped_root() / name).rglob("*"))
    for source in sorted(path for path in found if path.suffix in (".yaml", ".cfg")):
        target = folder / source.relative_to(shipped_root())
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(source.read_bytes())
            written.append(target)
        elif target.read_bytes() != source.read_bytes():
            changed.append(target)
    return written, changed
