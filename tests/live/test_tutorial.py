"""Runs the tutorial's commands from its text. They run in this process, which saves starting Python seven times."""

import glob
import json
import re
import shlex
import threading
from pathlib import Path

import pandas as pd

from tests.conftest import ROOT
from tests.live.streams import PATIENCE, unique
from unspoken.cli.main import main
from unspoken.live import decoder


def test_the_tutorial_finds_a_signal_and_names_the_words(cli, monkeypatch):
    text = (ROOT / "docs" / "tutorials" / "live.md").read_text()
    script = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).replace("\\\n", "")
    for name in re.findall(r"--name (\w+)", script):  # another run of the tests may offer the same names
        script = re.sub(rf"(--name|--stream|--markers) {name}", rf"\1 {unique(name)}", script)
    monkeypatch.setattr(decoder, "_MARKER_WAIT", PATIENCE)
    cli("init", ".")
    statuses, threads = [], []
    for line in script.splitlines():
        words = [found for word in shlex.split(line) for found in (glob.glob(word) if "*" in word else [word])]  # noqa: PTH207
        if words[0] == "export":
            monkeypatch.setenv(*words[1].split("="))
            continue
        assert words[:3] == ["python", "-m", "train"]
        if words[-1] == "&":
            threads.append(threading.Thread(target=lambda args=words[3:-1]: statuses.append(main(args)), daemon=True))
            threads[-1].start()
        else:
            cli(*words[3:])
    for thread in threads:
        thread.join(PATIENCE)
    assert statuses == [0, 0, 0]
    audit = json.loads(Path("checkpoints/study/audit.json").read_text())
    assert audit["verdict"] == "signal"
    assert [audit["controls"][key]["status"] for key in ("order", "rest")] == ["passed", "passed"]
    table = pd.read_csv("words.csv")
    assert len(table) == 6
    assert (table["predicted"] == table["label"]).sum() >= 5
