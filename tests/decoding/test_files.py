"""A decoder file is data: loading it runs nothing, and reads nothing else."""

import sys
from pathlib import Path

import numpy as np
import pytest
import skops.io
import torch

from unspoken import Decoder, UnspokenError


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


class Stranger:
    pass


@pytest.fixture
def load_changed(fitted, tmp_path):
    def load(change):
        content = torch.load(fitted / "decoder.pt", weights_only=True)
        change(content)
        torch.save(content, tmp_path / "changed.pt")
        return Decoder.load(tmp_path / "changed.pt")

    return load


def test_a_pickled_object_is_not_run(load_changed, tmp_path):
    with pytest.raises(UnspokenError, match="holds more than tensors"):
        load_changed(lambda content: content.update(notes=[Trap(tmp_path / "ran")]))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "change",
    [
        lambda config: config["model"].update(class_path="bystander.Thing"),
        lambda config: config["model"]["init_args"].update(options={"C": [{"class_path": "bystander.Thing"}]}),
        lambda config: config["data"].update(dict_kwargs={"window": {"class_path": "bystander.Thing"}}),
    ],
)
def test_a_class_that_the_file_names_is_not_imported(load_changed, tmp_path, monkeypatch, change):
    (tmp_path / "bystander.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(UnspokenError, match=r"bystander\.Thing, which is not one of ours"):
        load_changed(lambda content: change(content["config"]))
    assert "bystander" not in sys.modules


def test_an_estimator_of_a_strange_type_is_not_built(load_changed):
    stored = torch.frombuffer(bytearray(skops.io.dumps(Stranger())), dtype=torch.uint8)
    with pytest.raises(UnspokenError, match="not one of ours"):
        load_changed(lambda content: content["state_dict"].update(_extra_state=stored))


def test_a_backbone_is_never_looked_for_elsewhere(load_changed, tmp_path):
    model = {"class_path": "unspoken.models.FrozenBackbone", "init_args": {"weights": str(tmp_path / "secret.pt")}}
    with pytest.raises(UnspokenError, match=r"does not fit this release.*backbone") as caught:
        load_changed(lambda content: content["config"].update(model=model))
    assert "secret" not in str(caught.value)


def test_a_newer_format_asks_for_an_upgrade(load_changed):
    with pytest.raises(UnspokenError, match=r"format version 2, but this release reads up to 1\. Upgrade"):
        load_changed(lambda content: content.update(format_version=2))


def test_a_missing_part_is_named(load_changed):
    with pytest.raises(UnspokenError, match=r"changed\.pt does not fit this release \(KeyError: 'layout'"):
        load_changed(lambda content: content.pop("layout"))


def test_damage_is_noticed_also_within_the_weights(fitted, tmp_path):
    whole = (fitted / "decoder.pt").read_bytes()
    state = torch.load(fitted / "decoder.pt", weights_only=True)["state_dict"]
    at = whole.index(next(value for value in state.values() if value.is_floating_point()).numpy().tobytes()[:16])
    for content in (b"", b"hello", whole[: len(whole) // 2], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
        (tmp_path / "bad.pt").write_bytes(content)
        with pytest.raises(UnspokenError, match="damaged"):
            Decoder.load(tmp_path / "bad.pt")


def test_other_files_point_to_export(fitted, tmp_path):
    for path in (fitted / "folds" / "fit" / "best.ckpt", tmp_path, tmp_path / "absent.pt"):
        with pytest.raises(UnspokenError, match="python -m train export"):
            Decoder.load(path)


def test_saving_overwrites_only_when_told_to(decoder, epochs, tmp_path):
    path = tmp_path / "mine.pt"
    path.write_text("precious")
    with pytest.raises(UnspokenError, match="exists"):
        decoder.save(path)
    assert path.read_text() == "precious"
    decoder.save(path, overwrite=True)
    np.testing.assert_array_equal(Decoder.load(path).predict_proba(epochs), decoder.predict_proba(epochs))


def test_the_file_holds_no_path(fitted, study):
    assert str(study.parent).encode() not in (fitted / "decoder.pt").read_bytes()
