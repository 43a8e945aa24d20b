"""Sweeps: a trial, whoever starts it, and a whole sweep on this machine."""

import glob
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from unspoken.cache import fingerprint
from unspoken.config import Config, dump_config, essentials, read_config, with_defaults
from unspoken.datamodules.base import VAL_FRACTION_ON_DEMAND
from unspoken.datasets.base import build_dataset, method_repair
from unspoken.errors import UnspokenError, require, require_version
from unspoken.files import read_json, safe_name, write_json, write_text
from unspoken.progress import Progress
from unspoken.protocols.execute import execute_plan
from unspoken.protocols.plan import Plan, make_plan
from unspoken.runs.folder import (
    FullDiskError,
    RunFolder,
    describe_changes,
    explaining_full_disk,
    holding,
    refuse_changes,
    refuse_other_content,
    write_rows,
)
from unspoken.runs.summary import design_of
from unspoken.stats.design import Design
from unspoken.sweeps.file import SweepFile, refuse_overridden
from unspoken.sweeps.search import Point, as_typed, grid_size, propose, values_at
from unspoken.training.fit import is_distributed
from unspoken.trials import Trials
from unspoken.tuning.tuned_on import count_tuned_on, mark_tuned_on

SWEEP_VERSION = 1
BEST, RANKING, _STATE = "best.yaml", "ranking.csv", "sweep.json"
_FAILURES_AT_THE_START = 5  # as for W&B's agent: then the fault is not in the parameters


def plan_trial(command: str, config: Config, home: Path, trials: Trials | None = None) -> Plan:
    """A run in a folder of its own within `home`. The same settings find the same folder again."""
    if config.get("tune"):
        raise UnspokenError("A sweep's trial cannot also have --tune. Use one of the two.")
    home = home.expanduser().absolute()
    arguments = config["data"].get("init_args") or {}
    if arguments.get("val_fraction", 0) is None:
        arguments = arguments | {"val_fraction": VAL_FRACTION_ON_DEMAND}
        config = config | {"data": config["data"] | {"init_args": arguments}}
    plan = make_plan(command, config | {"output": None}, trials, home)
    if not any(len(job.fold.val) for job in plan.jobs):
        raise UnspokenError("A sweep needs validation trials, but this method keeps none. Set --data.val_fraction=0.2.")
    # Whoever takes this config has chosen it by its score on these trials.
    marked = {"tuned_on": mark_tuned_on(plan.config, plan.trials)}
    info = plan.info | {"config": plan.info["config"] | marked}
    info["tuned_on"] = count_tuned_on(info["config"], plan.trials)
    return replace(plan, config=plan.config | marked, info=info, sweep=home.name)


def refuse_swept_options(options: list[str], parameters: Collection[str]) -> None:
    """Refuse what would undo a parameter: an option of the same name, or a method file if `config` is one."""
    refuse_overridden(options, parameters)
    if "config" in parameters:
        words = [word for option in options for word in option.split("=", 1)]
        for path in (Path(value).expanduser() for flag, value in pairwise(words) if flag in ("--config", "-c")):
            content = read_config(path) if path.is_file() else {}
            if any(
                "class_path" in section for key in ("data", "model") if isinstance(section := content.get(key), dict)
            ):
                raise UnspokenError(
                    f"The sweep itself chooses the method, which {path} would replace. Give a dataset file."
                )


@dataclass(frozen=True)
class SweepTrial:
    """One set of values. `run` names its folder; it has a `score` or an `error`."""

    number: int
    point: Point
    values: dict[str, Any]
    run: str | None = None
    score: float | None = None
    error: str | None = None
    design: str | None = None


class LocalSweep:
    """Runs the trials one after another in this process, which reads the data once.

    Args:
        configure: gives the config of a trial's values.
    """

    def __init__(self, file: SweepFile, configure: Callable[[dict[str, Any]], Config], output: Path | None) -> None:
        self.file, self.configure = file, configure
        self.trials: list[SweepTrial] = []
        self._loaded: tuple[object, Trials] | None = None
        first = configure(values_at(file.parameters, propose(file.method, file.parameters, [])))
        if is_distributed(first["trainer"]):
            raise UnspokenError("A local sweep trains each fold on one device. Set --trainer.devices=1 and use --jobs.")
        self.settings = {
            **{key: getattr(file, key) for key in ("command", "method", "metric", "maximize")},
            **essentials(first),
            **{f"parameters.{name}": repr(parameter) for name, parameter in file.parameters.items()},
            "the data's digest": self._data(first).digest[:12],
        }
        bare = {key: _without_arguments(value) for key, value in first.items()}
        self._defaults = essentials(with_defaults(bare))
        self.folder = (output or self._default_folder()).expanduser().absolute()

    def _default_folder(self) -> Path:
        home, stem = Path("checkpoints"), f"{safe_name(self.file.path.stem)}-sweep-"
        folder = home / f"{stem}{fingerprint(sorted(self.settings.items()))[:8]}"
        # An earlier release knew fewer settings, and so gave the same sweep another hash.
        for path in [] if folder.exists() else sorted(home.glob(f"{glob.escape(stem)}????????/{_STATE}")):
            with suppress(UnspokenError, KeyError):
                if not self._changes(read_json(path)["settings"]):
                    return path.parent
        return folder

    def _changes(self, stored: dict[str, Any]) -> list[str]:
        return describe_changes(self._defaults | stored, self._defaults | self.settings)

    def size(self, count: int | None) -> int:
        """The most trials that will run. `count` takes the place of the file's `run_cap`."""
        require(count is None or count >= 1, "--count", "at least 1", count)
        cap = count or self.file.run_cap
        if self.file.method == "grid":
            return min(grid_size(self.file.parameters), cap or 2**63)
        if cap is None:
            raise UnspokenError(f"A {self.file.method} search has no end. Add --count N, or `run_cap` to the file.")
        return cap

    def run(self, size: int, progress: Progress, report: Callable[[SweepTrial], None]) -> None:
        """Keep the trials that have a score, try the failed ones again, and go on to `size`."""
        refuse_other_content(self.folder, _STATE, "sweep")
        with explaining_full_disk(self.folder), holding(self.folder):
            self.trials = self._stored_trials()
            self._save()
            try:
                for number in range(1, size + 1):
                    self.trials[number - 1 : number] = [trial := self._trial(number, progress)]
                    self._save()
                    report(trial)
                    if self._is_over(trial):
                        break
            except KeyboardInterrupt as stop:
                raise KeyboardInterrupt(
                    f"{len(self.trials)} of {size} trials are saved in {self.folder}. Run the same command to continue."
                ) from stop

    def ranking(self) -> list[SweepTrial]:
        """Best first; of equals, the earlier. Values that came up twice stand once."""
        scored = {trial.run: trial for trial in reversed(self.trials) if trial.score is not None}
        return sorted(scored.values(), key=lambda trial: (-(self.file.merit(trial.score) or 0), trial.number))

    def design(self) -> Design:
        return design_of(self._best_run())

    def notes(self) -> list[str]:
        info = self._best_run().info
        return [*info["notes"], *info.get("resumed", [])]

    def _is_over(self, trial: SweepTrial) -> bool:
        hopeless = trial.number >= _FAILURES_AT_THE_START and not self.ranking()
        return hopeless or self.file.is_reached_by(trial.score)

    def _data(self, config: Config) -> Trials:
        settings = {"dataset": config["dataset"], "repair": method_repair(config)}
        if self._loaded is None or self._loaded[0] != settings:
            self._loaded = settings, build_dataset(config).load()
        return self._loaded[1]

    def _trial(self, number: int, progress: Progress) -> SweepTrial:
        before = self.trials[number - 1] if number <= len(self.trials) else None
        earlier = [(trial.point, self.file.merit(trial.score)) for trial in self.trials[: number - 1]]
        point = before.point if before else propose(self.file.method, self.file.parameters, earlier)
        trial = SweepTrial(number, point, values_at(self.file.parameters, point))
        try:
            config = self.configure(trial.values)
            plan = plan_trial(self.file.command, config, self.folder, self._data(config))
            trial = replace(trial, run=plan.folder.path.name)
            # The name is a hash of the settings, data and weights. Any other change is for the trial's folder to judge.
            is_known = before and before.score is not None and before.run == trial.run
            if before and is_known and before.design and _is_unchanged(plan):
                return before
            summary = execute_plan(plan, progress)
        except FullDiskError:
            raise
        except UnspokenError as error:
            return replace(trial, error=str(error))
        score = (summary["validation"] or {}).get(self.file.metric.partition("/")[2])
        problem = f"It has no {self.file.metric}." if score is None else None
        return replace(trial, score=score, error=problem, design=summary["design"]["status"])

    def _stored_trials(self) -> list[SweepTrial]:
        if not (self.folder / _STATE).exists():
            return []
        stored = read_json(self.folder / _STATE)
        require_version(stored.get("format_version"), SWEEP_VERSION, self.folder / _STATE)
        refuse_changes(self.folder, "sweep", self._changes(stored["settings"]))
        trials = [SweepTrial(**trial) for trial in stored["trials"]]
        # Deleting a trial's folder has it run again.
        return [trial if (self.folder / str(trial.run)).is_dir() else replace(trial, score=None) for trial in trials]

    def _save(self) -> None:
        state = {"settings": self.settings, "trials": [asdict(trial) for trial in self.trials]}
        write_json(self.folder / _STATE, {"format_version": SWEEP_VERSION, **state})
        if ranking := self.ranking():
            rows = [
                {"rank": rank, "trial": trial.number, self.file.metric: trial.score}
                | {name: as_typed(value) for name, value in trial.values.items()}
                | {"run": trial.run, "design": trial.design}
                for rank, trial in enumerate(ranking, 1)
            ]
            write_rows(self.folder / RANKING, rows)
            write_text(self.folder / BEST, dump_config(self._best_run().config))

    def _best_run(self) -> RunFolder:
        return RunFolder(self.folder / str(self.ranking()[0].run))


def _is_unchanged(plan: Plan) -> bool:
    stored = plan.folder.info
    keys = ("split", "sources", "code", "versions", "design", "tuned_on")
    return all(stored.get(key) == plan.info[key] for key in keys)


def _without_arguments(section: Any) -> Any:
    return {"class_path": section["class_path"]} if isinstance(section, dict) and "class_path" in section else None
