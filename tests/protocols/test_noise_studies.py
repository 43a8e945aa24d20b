"""Noise with every flaw that we know of: each study must be refused, called confounded, or score at chance."""

import os
import shutil
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy import signal, stats

from tests.methods import config_of, simulated
from unspoken.cache import bypassing_cache
from unspoken.errors import UnspokenError
from unspoken.protocols.execute import execute_plan
from unspoken.protocols.plan import make_plan
from unspoken.trials import Trials

N_STUDIES = int(os.environ.get("UNSPOKEN_TEST_STUDIES", 60))  # docs/statistics.md gives the outcome of 200
N_CHANNELS, N_TIMES, SFREQ = 6, 128, 128
BAND = signal.butter(3, (4, 40), "band", fs=SFREQ, output="sos")
CHANGES = [
    lambda x: x,
    lambda x: 1.1 * x,
    lambda x: x - x.mean(axis=2, keepdims=True),
    lambda x: x - x.mean(axis=1, keepdims=True),
    lambda x: signal.sosfiltfilt(BAND, x),
]
PROTOCOLS = [
    ("crossval", "within"),
    ("crossval", "pooled"),
    ("crossval", "time"),
    ("crossval", "recording"),
    ("fit", None),
    ("loso", "within"),
]


def recording(random, flaws, subject, run, n_classes):
    """Each original trial has gains of its own, by which a model would know it again, and all of them drift."""
    n = 6 * n_classes if "overlaps" in flaws or "pieces" in flaws else 10 * n_classes
    length = random.choice([n // n_classes, n // n_classes // 2]) if "blocks" in flaws else 1
    labels = random.permutation(np.arange(n // length) % n_classes).repeat(length)
    if "tied recordings" in flaws or "tied subjects" in flaws:
        favoured = (run if "tied recordings" in flaws else subject) % n_classes
        labels = np.where(random.random(n) < random.choice([0.6, 1]), favoured, labels)
    gains = random.normal(0, 0.2, (n, N_CHANNELS, 1)) + random.normal(0, 0.15, (n, N_CHANNELS, 1)).cumsum(axis=0)
    long = random.normal(0, 10, (n, N_CHANNELS, 3 * N_TIMES)) * np.exp(gains + random.normal(0, 0.3, (N_CHANNELS, 1)))
    starts = (
        [0, N_TIMES, 2 * N_TIMES] if "pieces" in flaws else [0, random.integers(8, 90)][: 1 + ("overlaps" in flaws)]
    )
    signals = np.stack([long[..., start : start + N_TIMES] for start in starts], axis=1).reshape(
        -1, N_CHANNELS, N_TIMES
    )
    return Trials.create(
        signals,
        labels.repeat(len(starts)),
        [f"E{at}" for at in range(N_CHANNELS)],
        SFREQ,
        subject=str(subject),
        recording=f"sub-{subject}_run-{run}",
        classes=[str(label) for label in range(n_classes)],
        parents=np.arange(n).repeat(3) if "pieces" in flaws else None,
        onsets=None if "no times" in flaws else 5.0 * np.arange(len(signals)),
    )


def copy_of(trials, random, subject):
    kept = trials[np.flatnonzero(random.random(len(trials)) < 0.9)]
    names = {key: np.char.add("copy of ", getattr(kept, key)) for key in ("ids", "parents", "recordings")}
    signals = CHANGES[random.integers(len(CHANGES))](kept.signals).astype(np.float32)
    return replace(kept, signals=signals, subjects=np.full(len(kept), subject), **names)


def study(seed):
    random = np.random.default_rng(seed)
    command, split = PROTOCOLS[seed % len(PROTOCOLS)]
    odds = {"copies": 0.5, "overlaps": 0.35, "pieces": 0.2, "blocks": 0.2, "interruption": 0.2, "no times": 0.05}
    odds |= {"tied recordings": 0.1, "tied subjects": 0.05, "copy in another subject": 0.08}
    flaws = {flaw for flaw, chance in odds.items() if random.random() < chance}
    n_subjects, n_classes = 1 + (command == "loso" or split == "pooled"), random.integers(2, 4)
    parts = [recording(random, flaws, subject, run, n_classes) for subject in range(n_subjects) for run in range(2)]
    if "copies" in flaws:
        parts += [copy_of(part, random, part.subjects[0]) for part in parts]
    if "copy in another subject" in flaws:
        parts.append(copy_of(parts[0], random, "other").with_note("A twin."))
        parts[-1] = replace(parts[-1], ids=np.char.add(parts[-1].ids, "!"), parents=np.char.add(parts[-1].parents, "!"))
    options = ["--test_fraction=0.3"] if command == "fit" else ["--jobs=1", "--folds=3", f"--split={split}"]
    options += ["--strategies=[pooled]", "--calibration=[]"] * (command == "loso")
    config = config_of(command, "tangent_logistic", *simulated(), *options) | {"dataset": None}
    return command, config, Trials.concatenate(parts), flaws


def outcome(seed, folder):
    command, config, trials, flaws = study(seed)
    try:
        plan = make_plan(command, config | {"output": str(folder)}, trials)
    except UnspokenError:
        return "refused"
    assert "copy in another subject" not in flaws, seed
    summary = execute_plan(plan)
    if "interruption" in flaws:
        for job in plan.jobs[::2]:
            shutil.rmtree(plan.folder.fold(job.name))
        assert execute_plan(make_plan(command, plan.config, trials)) == summary, seed
    tested = Counter(plan.folder.predictions()["trial"])
    assert set(tested.values()) == {1}, seed
    assert command == "fit" or set(tested) == set(trials.ids), seed
    if summary["design"]["status"] == "confounded":
        return "confounded"
    return "significant" if summary["significance"]["overall"]["balanced_accuracy"]["significant"] else "chance"


def test_noise_is_refused_confounded_or_at_chance(tmp_path):
    with bypassing_cache():
        found = Counter(outcome(seed, tmp_path / str(seed)) for seed in range(N_STUDIES))
    print(found)
    scored = found["significant"] + found["chance"]
    assert min(found["refused"], found["confounded"], scored // 5) >= N_STUDIES // 20
    assert found["significant"] <= stats.binom.isf(0.025, scored, 0.05)
