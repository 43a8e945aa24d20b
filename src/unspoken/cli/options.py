"""The options of the commands that take a method."""

from typing import Any, Literal

from lightning import LightningModule, Trainer
from lightning.pytorch.cli import LightningArgumentParser, LRSchedulerTypeTuple
from torch.optim import Optimizer

import unspoken.models  # noqa: F401 - so that the parser knows our models by their short names
from unspoken.callbacks.finetuning import FineTuningSettings
from unspoken.cli.parser import dataset_parser
from unspoken.datamodules import TrialDataModule
from unspoken.protocols.crossval import DEFAULT_FOLDS
from unspoken.splits import Split
from unspoken.training.fit import TRAINER_DEFAULTS


def method_parser(command: str) -> Any:
    """Dataset, method and trainer, and the options of `command` if it is `fit`, `crossval` or `loso`."""
    parser = dataset_parser(command, LightningArgumentParser)
    parser.add_argument("--name", type=str | None, help="What results call the method; by default its file's name.")
    parser.add_argument(
        "--seed_everything",
        type=bool | int,
        default=0,
        help="Decides the splits and all training. true takes PL_GLOBAL_SEED or 0; false draws a seed.",
    )
    parser.add_argument("--output", type=str | None, help="The run folder; by default one under checkpoints/.")
    parser.add_lightning_class_args(TrialDataModule, "data", subclass_mode=True, required=False)
    parser.add_lightning_class_args(LightningModule, "model", subclass_mode=True, required=False)
    parser.add_lightning_class_args(Trainer, "trainer")
    parser.set_defaults({f"trainer.{key}": value for key, value in TRAINER_DEFAULTS.items()})
    parser.add_optimizer_args((Optimizer,))
    parser.add_lr_scheduler_args(LRSchedulerTypeTuple)
    parser.add_class_arguments(FineTuningSettings, "finetune")
    parser.add_argument(
        "--threads", type=int | None, help="Threads for each fold; by default the cores are shared out."
    )
    if command in ("fit", "validate", "test", "predict"):
        parser.add_argument("--test_fraction", type=float, default=0.15, help="The share of trials kept for the test.")
        purpose = (
            "A checkpoint from which to resume." if command == "fit" else "A checkpoint, or the folder of a `fit`."
        )
        parser.add_argument("--ckpt_path", type=str | None, help=purpose)
    if command in ("crossval", "loso"):
        parser.add_argument("--folds", type=int, default=DEFAULT_FOLDS, help="The number of folds of each subject.")
        parser.add_argument(
            "--split",
            type=Literal[Split, "fixed"] if command == "crossval" else Literal["within", "recording", "time"],
            default="within",
            help="Shuffled trials `within` each subject or `pooled` over subjects; whole recordings; "
            "stretches of time; each `session` in turn, to which a method may adapt as a decoder would; "
            "or in crossval one `fixed` test set.",
        )
    if command == "crossval":
        _add_crossval_options(parser)
    if command == "loso":
        _add_transfer_options(parser)
    if command in ("fit", "crossval", "loso"):
        _add_tuning_options(parser)
        parser.add_argument("--jobs", type=int | None, help="Fits run side by side; on a Linux CPU, one a core.")
        parser.add_argument("--cluster", type=str | None, help="The address of a Dask scheduler to run the fits on.")
        _add_wandb_options(parser)
    return parser


def _add_crossval_options(parser: Any) -> None:
    parser.add_argument(
        "--test_pattern",
        type=str | None,
        help="With --split=fixed, a regular expression. The recordings whose names hold it are each subject's test "
        "trials. By default the dataset's official ones.",
    )
    parser.add_argument(
        "--repeats", type=int | None, help="Do it all so many times with new folds and seeds, and give the spread."
    )
    parser.add_argument(
        "--calibration",
        type=list[int | Literal["all"]] | None,
        help="A learning curve: also train each fold on so many trials of each class, such as [5,10,20].",
    )


def _add_tuning_options(parser: Any) -> None:
    parser.add_argument(
        "--tune",
        type=str | None,
        metavar="FILE",
        help="A sweep file. Each fold chooses its values on its own training trials, so the score may be reported.",
    )
    parser.add_argument(
        "--tune_folds", type=int, default=3, help="With --tune, the inner folds on which each candidate is scored."
    )


def _add_wandb_options(parser: Any) -> None:
    switch = {"nargs": "?", "const": True, "default": False}
    parser.add_argument("--wandb", type=bool | Literal["online", "offline"], help="Log to Weights & Biases.", **switch)
    parser.add_argument("--wandb_checkpoints", type=bool, help="With --wandb, also upload the checkpoints.", **switch)


def _add_transfer_options(parser: Any) -> None:
    parser.add_argument(
        "--strategies",
        type=list[str | list[str]] | None,
        help="none, scratch, pooled, input, output, convolutions, head, all, or a list of layer groups and patterns.",
    )
    parser.add_argument(
        "--calibration",
        type=list[int | Literal["all"]],
        default=[0, 2, 5, 10, "all"],
        help="Target trials for each class on the calibration curve; [] for no curve.",
    )
    parser.add_argument(
        "--transductive",
        type=bool,
        default=False,
        help="Let alignment use the target's unlabelled test trials. The results are marked.",
    )
