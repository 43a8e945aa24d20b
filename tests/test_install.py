"""The package as a user installs it, outside the checkout. Its dependencies are those of this environment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.methods import score_of

ROOT = Path(__file__).parents[1]
OFFLINE = ("--no-deps", "--no-index", "--no-build-isolation", "--quiet", "--disable-pip-version-check")


def run(folder, *command, **environment):
    done = subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_init_and_fit_work_once_installed(tmp_path, source):
    copy, site, study = tmp_path / "copy", tmp_path / "site", tmp_path / "study"
    for name in ("src", "configs", "sweeps"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        run(copy, sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path)
        package = next(tmp_path.glob("*.whl"))
    else:
        run(copy, "git", "init")
        run(copy, "git", "add", ".")
        run(copy, "git", "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "Test")
        package = f"git+{copy.as_uri()}"
    run(tmp_path, sys.executable, "-m", "pip", "install", *OFFLINE, "--no-compile", "--target", site, package)
    shutil.rmtree(copy)
    study.mkdir()

    def python(*args):
        return run(study, sys.executable, *args, PYTHONPATH=str(site))

    assert str(site) in python("-c", "import unspoken; print(unspoken.__file__)").stdout
    assert {path.suffix for path in (site / "unspoken" / "live" / "static").iterdir()} == {".html", ".css", ".js"}
    python("-m", "train", "init")
    assert (study / "configs" / "lsl-loopback.cfg").is_file()
    assert list((study / "sweeps").glob("*.yaml"))
    done = python("-m", "train", "fit", "--config=configs/demo.yaml", "--trainer.max_epochs=8", "--output=run")
    assert "Warning" not in done.stderr
    assert (study / "run" / "report.html").is_file()
    assert score_of(study / "run") > 0.55  # chance is a third
