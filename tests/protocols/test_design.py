"""Studies of noise that once scored well, through the command line and Python, and the design beside each score."""

import json
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.io import savemat

import unspoken
from tests.methods import method, plan_of, real, simulated, summary_of
from tests.offline_wandb import logged_runs, private_wandb  # noqa: F401
from unspoken.datasets import Simulated
from unspoken.protocols.execute import execute_plan
from unspoken.stats.confounds import check_design
from unspoken.stats.design import judge_design
from unspoken.trials import Trials

METHOD, RECORDINGS = method("tangent_logistic"), ("--dataset=unspoken.datasets.Recordings", "--dataset.path=data")
BLOCKED = simulated(strength=0, drift=2, blocked=True, n_classes=5)
CHANNELS = [f"E{at}" for at in range(16)]


def noise_epochs(seed=0):
    random = np.random.default_rng(seed)
    events = np.column_stack([np.arange(60) * 500, np.zeros(60, int), random.permutation(np.arange(60) % 2 + 1)])
    signals, info = random.normal(0, 1e-5, (60, 16, 128)), mne.create_info(CHANNELS, 128, "eeg")
    return mne.EpochsArray(signals, info, events, event_id={"yes": 1, "no": 2}, verbose="error")


def save(**files):
    Path("data").mkdir(exist_ok=True)
    for name, epochs in files.items():
        epochs.save(f"data/sub-{name}-epo.fif", verbose="error")


def is_significant(summary):
    return summary["significance"]["overall"]["balanced_accuracy"]["significant"]


def text(shown):
    return " ".join(str(shown).split())


@pytest.mark.parametrize(
    "clean", [lambda e: e.drop([0, 7, 31], verbose="error"), lambda e: e.apply_baseline((None, None), verbose="error")]
)
def test_epochs_that_were_saved_twice_score_at_chance(cli, clean):
    save(a_raw=noise_epochs(), a_clean=clean(noise_epochs()))
    out = text(cli("crossval", METHOD, *RECORDINGS, "--output=run").out)
    assert "sub-a_clean-epo.fif, sub-a_raw-epo.fif are duplicates" in out
    assert (is_significant(summary_of("run")), summary_of("run")["design"]["status"]) == (False, "clear")


def test_one_file_under_two_subjects_is_refused(cli):
    save(a=noise_epochs(), b=noise_epochs())
    error = text(cli("loso", METHOD, *RECORDINGS, fails=True).err)
    assert "sub-a-epo.fif (subject a) and sub-b-epo.fif (subject b)" in error
    with pytest.raises(unspoken.UnspokenError, match="same EEG"):
        unspoken.crossval({"a": noise_epochs(), "b": noise_epochs().filter(4, 30, method="iir", verbose="error")})


def test_a_model_is_not_tested_on_a_copy_of_what_it_learnt(cli):
    save(a_raw=noise_epochs())
    cli("fit", METHOD, *RECORDINGS, "--test_fraction=0.2", "--output=run")
    save(a_clean=noise_epochs().apply_baseline((None, None), verbose="error"))
    assert "Left out 96 trials" in text(cli("test", "--ckpt_path=run").out)


def test_eeglab_epochs_that_overlap_without_saying_so_score_at_chance(cli):
    random = np.random.default_rng(0)
    long, names = random.normal(0, 10, (30, 16, 160)), random.permutation(["yes", "no"] * 15).repeat(3)
    signals = np.stack([long[..., start : start + 128] for start in (0, 16, 32)], axis=1).reshape(90, 16, 128)
    events = [(name, 128 * at + 1.0, at + 1.0) for at, name in enumerate(names)]
    content = {
        "data": (signals - signals.mean(axis=2, keepdims=True)).transpose(1, 2, 0),
        **{"nbchan": 16.0, "pnts": 128.0, "trials": 90.0, "srate": 128.0, "xmin": 0.0, "xmax": 127 / 128},
        "chanlocs": np.array([(name,) for name in CHANNELS], [("labels", "O")]),
        "event": np.array(events, [(key, "O") for key in ("type", "latency", "epoch")]),
        "epoch": np.array([(at, name) for name, _, at in events], [("event", "O"), ("eventtype", "O")]),
    }
    Path("data").mkdir()
    savemat("data/words.set", content, appendmat=False)
    out = text(
        cli("audit", METHOD, *RECORDINGS, "--audit.permutations=19", "--audit.skip=[bands,windows]", "--output=run").out
    )
    assert "90 trials of words.set overlap in time" in out
    assert "Design: unknown" in out
    summary = summary_of("run")
    assert (is_significant(summary), summary["significance"]["overall"]["accuracy"]["effective_trials"]) == (False, 30)
    assert json.loads(Path("run/audit.json").read_text())["verdict"] == "no_signal"


def test_classes_that_were_recorded_in_turn_are_confounded_wherever_the_score_is_shown(cli):
    out = text(cli("crossval", METHOD, *BLOCKED, "--wandb=offline", "--output=run").out)
    summary, page = summary_of("run"), Path("run/report.html").read_text()
    assert (is_significant(summary), summary["design"]["status"]) == (True, "confounded")
    assert "Chance is 20.0%. Design: confounded." in out
    assert "design confounded</a>" in page
    for shown in (out, page):
        assert "in random order" in shown
        assert "is significant" not in shown
    assert any(run.run.notes.startswith("The design is confounded") for run in logged_runs(Path("run")))
    assert "The design is confounded" in cli("export", "run").out
    assert "The design is confounded" in unspoken.Decoder.load("run/decoder.pt").notes[0]


def test_a_single_split_its_test_and_a_sweep_are_confounded_too(cli):
    assert "Design: confounded" in text(cli("fit", METHOD, *BLOCKED, "--output=run").out)
    assert "Design: confounded" in text(cli("test", "--ckpt_path=run").out)
    assert "confounded" in cli("export", "run/folds/fit/best.ckpt", "--output=decoder.pt").out
    sweep = {
        "method": "grid",
        "metric": {"name": "validation/balanced_accuracy", "goal": "maximize"},
        "parameters": {"data.val_fraction": {"values": [0.3]}},
        "command": ["${env}", "${interpreter}", "-m", "train", "fit", METHOD, "${args}"],
    }
    Path("mine.yaml").write_text(yaml.safe_dump(sweep))
    assert "Caution: The design is confounded" in cli("sweep", "mine.yaml", *BLOCKED, "--output=sweep").out
    assert pd.read_csv("sweep/ranking.csv")["design"].tolist() == ["confounded"]


def test_a_result_in_python_has_its_design(cli):
    epochs = noise_epochs()
    epochs.events[:, 2].sort()
    result = unspoken.crossval(epochs, "tangent_logistic", folds=2)
    assert (result.design, "Design: confounded" in text(result)) == ("confounded", True)


def schedule(*subjects):
    parts = [
        Trials.create(np.zeros((len(y), 1, 1)), y, ["Cz"], 1, subject=str(at), onsets=np.arange(len(y)))
        for at, y in enumerate(subjects)
    ]
    return Trials.concatenate(parts)


def status(trials, score, pooled=False, **subjects):
    overall = {"balanced_accuracy": score, "chance": 0.5}
    return judge_design(check_design(trials, pooled=pooled), overall, subjects)["status"]


def test_one_subject_in_blocks_among_many_is_found():
    random = np.random.default_rng(0)
    trials = schedule(*(random.permutation(np.arange(40) % 2) for _ in range(40)), np.arange(40) // 20)
    assert "in subject 40" in judge_design(check_design(trials, pooled=False), None, {})["reasons"][0]
    assert status(trials[:1600], 0.6) == "clear"


def test_a_tie_confounds_only_a_score_that_it_can_account_for():
    random = np.random.default_rng(0)
    weak = schedule(random.random(1500) < np.repeat([0.36, 0.64], 750))
    assert [status(weak, score) for score in (0.5, 0.65, 0.95)] == ["confounded", "confounded", "clear"]
    by_subject = schedule(*(random.permutation(np.arange(60) < n) for n in (10, 50)))
    assert [status(by_subject, 0.7, pooled) for pooled in (True, False)] == ["confounded", "clear"]


def test_an_unknown_order_hides_no_tie_to_the_recording():
    trials = replace(Simulated(n_subjects=1, n_channels=4, duration=0.25).load(), onsets=np.full(80, np.nan))
    assert status(trials, 0.9) == "unknown"
    assert status(replace(trials, recordings=trials.labels.astype(str)), 0.9) == "confounded"


@pytest.mark.parametrize("name", ["ssvep_exo", "eegmmidb"])
def test_real_studies_in_random_order_are_clear(real_eeg, name):
    plan = plan_of("crossval", "tangent_logistic", *real(name, real_eeg))
    assert judge_design(plan.info["design"], None, {})["status"] == "clear"
    assert len(set(plan.trials.parents)) == len(plan.trials)


def test_real_rest_before_stimulation_is_confounded(real_eeg, tmp_path):
    events = "--dataset.events={rest: [1], stimulation: [2, 3, 4]}", "--dataset.subjects=[1,2]"
    plan = plan_of("crossval", "tangent_logistic", *real("ssvep_exo", real_eeg), *events, output=tmp_path)
    assert execute_plan(plan)["design"]["status"] == "confounded"
