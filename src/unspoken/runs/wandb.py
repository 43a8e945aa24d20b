"""Opens and closes W&B runs: one for the whole run, and one for each fold. `wandb` is imported only then."""

import logging
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import ceil
from statistics import fmean
from typing import Any

from lightning import Callback
from lightning.pytorch.loggers import WandbLogger

from unspoken.callbacks.wandb import WandbCurves, ignoring_wandb_errors, named_scores, warn_once
from unspoken.config import Config, dotted
from unspoken.files import read_json
from unspoken.runs.folder import RESULT, RunFolder
from unspoken.runs.job import Job
from unspoken.runs.tuning import without_marks
from unspoken.tuning.candidates import with_values

_log = logging.getLogger(__name__)
_SECONDS_TO_CONNECT, _SECONDS_TO_FINISH, _SECONDS_TO_UPLOAD_CHECKPOINTS = 30, 60, 1800
# The whole run describes the machine, so its folds need not. W&B has only these private settings for that.
WITHOUT_MACHINE = {"x_disable_stats": True, "x_disable_machine_info": True}


@dataclass(frozen=True)
class Destination:
    """Where the folds log. It travels with the jobs, since a cluster's workers have an environment of their own.

    Attributes:
        folds: whether each fold is a W&B run. If not, a lone fold logs its curves to the whole run.
    """

    online: bool
    project: str
    entity: str | None
    group: str
    directory: str
    folds: bool


@dataclass
class _ThisProcess:
    logged_in: bool = False
    cut_off: bool = False  # once the server has failed, no later fold waits for it
    lone_fold_logger: WandbLogger | None = None


_process = _ThisProcess()


def agent_sweep() -> str | None:
    """The id of the sweep, if `wandb agent` started this process."""
    return os.environ.get("WANDB_SWEEP_ID")


@contextmanager
def track_run(
    config: Config, folder: RunFolder, n_jobs: int, sweep: str | None
) -> Iterator[tuple[WandbLogger | None, Destination | None]]:
    """The W&B run that stands for all folds, and where those log. Both are None if W&B is off or broken."""
    destination, own_service = None, "WANDB_SERVICE" not in os.environ
    if config.get("wandb") or (sweep and agent_sweep()):
        with ignoring_wandb_errors():
            destination = _destination(config, folder, sweep or folder.path.name, folds=n_jobs > 1 and not sweep)
    if destination is None:
        yield None, None
        return
    try:
        with _opened(destination, folder.path.name, "trial" if sweep else "summary", config) as logger:
            _process.lone_fold_logger = logger if n_jobs == 1 else None
            if logger:
                with ignoring_wandb_errors():
                    run = logger.experiment
                    _log.info("W&B: %s", f"offline, in {destination.directory}/wandb" if run.offline else run.url)
            yield logger, replace(destination, online=destination.online and not _process.cut_off) if logger else None
    finally:
        _process.lone_fold_logger = None
        if own_service:
            with ignoring_wandb_errors():
                import wandb

                wandb.teardown(exit_code=1)  # a run that is still open belonged to a worker that was killed


@contextmanager
def track_fold(
    destination: Destination | None, config: Config, folder: RunFolder, job: Job
) -> Iterator[list[Callback]]:
    """The callbacks that log a fold. Inner fits and points of the calibration curve are too many to be runs."""
    if destination is None or job.is_inner or job.calibration is not None:
        yield []
    elif not destination.folds:
        yield [WandbCurves(_process.lone_fold_logger)] if _process.lone_fold_logger else []
    else:
        if job.values is not None:
            config = with_values(config, job.values)
        facts = {"subject": job.fold.subject, "fold": job.fold.number, "strategy": job.strategy}
        with _opened(destination, job.name, "fold", job.config_within(config) | facts) as logger:
            yield [WandbCurves(logger)] if logger else []
            if logger:
                with ignoring_wandb_errors():
                    result = read_json(folder.fold(job.name) / RESULT)
                    logger.log_metrics(_scores("validation", result["val"]) | _scores("test", result["test"]))


@contextmanager
def taking_artifacts(logger: WandbLogger, destination: Destination, config: Config) -> Iterator[WandbLogger | None]:
    """The run to log artifacts to. An online one drops them if the server is away, so an offline one stands in."""
    if logger.experiment.offline or _is_answering(destination, logger.experiment.settings.finish_timeout):
        yield logger
    else:
        with _opened(destination, f"{logger.experiment.name}-tables", "tables", config) as offline:
            yield offline


def upload(logger: WandbLogger, destination: Destination, artifact: Any) -> None:
    """Checkpoints may take far longer than a run is otherwise given to finish."""
    logger.experiment.log_artifact(artifact)
    if logger.experiment.offline:
        return
    seconds = float(os.environ.get("WANDB_FINISH_TIMEOUT", _SECONDS_TO_UPLOAD_CHECKPOINTS))
    try:
        artifact.wait(timeout=ceil(seconds) or None)
    except Exception:
        _go_offline(destination, "W&B did not take the checkpoints")


def _is_answering(destination: Destination, seconds_to_finish: float) -> bool:
    import wandb

    if not _process.cut_off:
        try:
            wandb.Api(timeout=ceil(min(seconds_to_finish or _SECONDS_TO_CONNECT, _SECONDS_TO_CONNECT)))
        except (Exception, SystemExit):  # as the client's own would, with which it checks each artifact
            _go_offline(destination, "W&B stopped answering")
    return not _process.cut_off


def _destination(config: Config, folder: RunFolder, group: str, folds: bool) -> Destination | None:
    import wandb

    if os.environ.get("WANDB_MODE") == "disabled":
        return None
    settings = wandb.setup(wandb.Settings(silent=True)).settings
    return Destination(
        online=config.get("wandb") != "offline" and settings.mode not in ("offline", "dryrun", "disabled"),
        project=settings.project or "unspoken",
        entity=settings.entity,
        group=settings.run_group or group,
        directory=os.path.abspath(os.environ.get("WANDB_DIR") or folder.path),  # noqa: PTH100
        folds=folds,
    )


@contextmanager
def _opened(destination: Destination, name: str, kind: str, config: Config) -> Iterator[WandbLogger | None]:
    run = logger = None
    with ignoring_wandb_errors():
        run = _start(destination, name, kind, config)
        logger = WandbLogger(experiment=run)
    exit_code = 1
    try:
        yield logger
        exit_code = 0
    finally:
        if run is not None:
            with ignoring_wandb_errors():
                try:
                    run.finish(exit_code)
                except TimeoutError:
                    _go_offline(destination, "W&B stopped answering")


def _start(destination: Destination, name: str, kind: str, config: Config) -> Any:
    import wandb

    limits = {"init_timeout": _SECONDS_TO_CONNECT, "finish_timeout": _SECONDS_TO_FINISH}
    settings: dict[str, Any] = {key: value for key, value in limits.items() if f"WANDB_{key.upper()}" not in os.environ}
    settings |= {"silent": True, "console": "off", "finish_timeout_raises": True}
    if kind == "fold":
        settings |= WITHOUT_MACHINE

    def start(mode: Any) -> Any:
        # The agent has chosen the trial's id and project.
        place = {"id": uuid.uuid4().hex[:12], "project": destination.project, "entity": destination.entity}
        return wandb.init(
            **({} if kind == "trial" and agent_sweep() else place),
            name=name,
            group=destination.group,
            job_type=kind,
            dir=destination.directory,
            config=dotted(without_marks(config)),
            mode=mode,
            reinit="create_new",
            settings=wandb.Settings(**settings),
        )

    wandb.setup(wandb.Settings(silent=True))  # in a worker this is the first use
    if destination.online and not _process.cut_off:
        try:
            _process.logged_in = _process.logged_in or bool(wandb.run) or wandb.login(prompt=False, verify=False)
            if _process.logged_in:
                return start("online")
            _go_offline(destination, "You are not logged in to W&B (wandb login)")
        except Exception as error:
            _go_offline(destination, f"W&B did not accept the run ({str(error).partition(chr(10))[0][:150]})")
            if kind == "trial":
                wandb.teardown()  # frees the agent's id
                wandb.setup(wandb.Settings(silent=True))
    return start("offline")


def _go_offline(destination: Destination, reason: str) -> None:
    if not _process.cut_off:
        # Without the flag, W&B would skip the runs that began online.
        command = f'wandb sync "{destination.directory}/wandb" --include-online'
        warn_once(f"{reason}, so the logs stay offline. Upload them later with: {command}")
    _process.cut_off = True


def _scores(part: str, rows: list[dict[str, Any]]) -> dict[str, float]:
    right: dict[str, list[bool]] = {}
    for row in rows:
        right.setdefault(row["label"], []).append(row["predicted"] == row["label"])
    if not right:
        return {}
    accuracy = sum(map(sum, right.values())) / len(rows)
    return named_scores(part, {"accuracy": accuracy, "balanced_accuracy": fmean(map(fmean, right.values()))})
