import pytest
import yaml

from tests.conftest import ROOT
from unspoken.names import quote_names


def test_only_names_are_quoted():
    text = "bias: no  # é\nall: &all [010, 1_2]\nsubjects: *all\nevents:\n  yes: [On, 'no', 7]\n  no: null\n"
    assert yaml.safe_load(quote_names(text)) == {
        "bias": False,
        "all": ["010", "1_2"],
        "subjects": ["010", "1_2"],
        "events": {"yes": ["On", "no", 7], "no": None},
    }


@pytest.mark.parametrize(
    "option", [["--dataset.events={yes: [010], no: no}"], ["--dataset.events", "{yes: [010], no: no}"]]
)
def test_names_survive_the_command_line_and_a_printed_config(cli, tmp_path, option):
    printed = cli("inspect", "--config", ROOT / "configs/datasets/recordings.yaml", *option, "--print_config").out
    assert yaml.safe_load(printed)["dataset"]["init_args"]["events"] == {"yes": ["010"], "no": "no"}
    (tmp_path / "again.yaml").write_text(printed)
    assert cli("inspect", "--config", "again.yaml", "--print_config").out == printed
