import pytest
import yaml
from jsonargparse import ArgumentParser

from unspoken import datasets
from unspoken.errors import UnspokenError
from unspoken.shipped import shipped_root


@pytest.mark.parametrize("name", ["ASU", "KaraOne", "Coretto", "FEIS", "Nieto"])
def test_a_shipped_file_without_data_names_the_path_and_the_download(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parser = ArgumentParser(exit_on_error=False)
    parser.add_subclass_arguments(datasets.Dataset, "dataset")
    config = yaml.safe_load((shipped_root() / f"configs/datasets/{name.lower()}.yaml").read_text())
    dataset = parser.instantiate(parser.parse_object(config)).dataset
    with pytest.raises(UnspokenError) as caught:
        dataset.load()
    assert str(tmp_path / "data" / name.lower()) in str(caught.value)
    assert f"python -m train download {name.lower()}" in str(caught.value)


def test_a_wrong_choice_from_python():
    with pytest.raises(UnspokenError, match=r"dataset\.blinks must be one of keep, drop, clean"):
        datasets.Coretto(blinks="remove")
