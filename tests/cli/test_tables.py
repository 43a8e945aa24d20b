import pandas as pd
import pytest
from rich.cells import cell_len

from tests.conftest import ROOT
from tests.predictions import by_strategy, run_folder, scored
from unspoken.cli.tables import summary_text
from unspoken.runs.summary import summarise_run


@pytest.fixture
def closing(tmp_path):
    return lambda *tables, **facts: summary_text(summarise_run(run_folder(tmp_path, *tables, **facts)))


def row(text, start):
    return next(line.split() for line in text.splitlines() if line.startswith(start))


def test_a_subject_stands_beside_chance_and_the_score_needed(closing):
    text = closing(scored({"ann": 9, "bob": 6}), notes=["Dropped 3 trials."])
    assert row(text, "ann") == ["ann", "20", "90.0", "68.3", "to", "98.8", "50.0", "75.0", "90.0"]
    assert row(text, "Mean")[:3] == ["Mean", "40", "75.0"]
    assert "The score is significant" in " ".join(text.split())
    assert text.endswith("Note: Dropped 3 trials.")


@pytest.mark.parametrize(("right", "per_class", "said"), [(6, 10, "is not significant"), (2, 2, "no score would be")])
def test_a_weak_result_is_called_so(closing, right, per_class, said):
    assert said in " ".join(closing(scored({"1": right}, per_class=per_class)).split())


def test_without_test_trials_validation_is_named_as_such(closing):
    assert "20 validation trials is 80.0%" in " ".join(closing(pd.DataFrame(), scored({"1": 8})).split())


def test_names_stay_text_and_within_80_columns(closing):
    text = closing(scored({"[bold]x[/]": 9, "\x1b[2J\n": 8, "被験者" * 20 + "1": 7, "s" * 90 + "end": 6}))
    assert "[bold]x[/]" in text
    assert "\x1b" not in text
    assert "ssend" in text
    assert {cell_len(line) for line in text.split("\n\n")[1].splitlines()} == {80}


def test_many_strategies_wrap_and_lose_none(closing):
    names = ["none", "scratch", "input", "output", "convolutions", "head", "all", "input+head", "convolutions+head"]
    test = by_strategy({name: [at + 1, 5, 6] for at, name in enumerate(names)})
    text = closing(test, test, by_strategy({"none": [5, 5, 5]}, calibration=0), transductive=True)
    assert max(map(len, text.splitlines())) <= 80
    assert [name for line in text.splitlines() if line.startswith("Subject  ") for name in line.split()[1:]] == names
    assert row(text, "head")[1:4] == ["56.7", "56.7", "+13.3"]
    assert "chosen on validation trials: convolutions+head" in text
    assert "Calibration curve" in text
    assert "Caution: Transductive" in text


def test_a_leaking_run_claims_no_significance(closing):
    text = " ".join(closing(scored({"1": 10}), leaks=True).split())
    assert "Caution: This run leaks" in text
    assert "is significant" not in text


def test_test_and_validate_print_the_table(cli):
    configs = [f"--config={ROOT}/configs/{name}.yaml" for name in ("methods/tangent_logistic", "datasets/simulated")]
    fitted = cli("fit", *configs, "--dataset.n_channels=4", "--data.val_fraction=0.3", "--output=run").out
    assert fitted.startswith(cli("test", "--ckpt_path=run").out)
    validated = cli("validate", "--ckpt_path=run").out
    assert row(validated, "Mean")[1] == "40"
    assert "These are validation trials" in validated
