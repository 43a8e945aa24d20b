"""A finished run, as Python and a notebook see it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from unspoken.arguments import as_settings
from unspoken.audit import Audit, AuditSettings, run_audit
from unspoken.cli.commands.audit import audit_text
from unspoken.cli.commands.report import comparison_text
from unspoken.cli.progress import ShownProgress
from unspoken.cli.tables import summary_text
from unspoken.cli.train import report_plan
from unspoken.datasets.base import Dataset
from unspoken.decoding.decoder import Decoder
from unspoken.decoding.export import export_run
from unspoken.decoding.idle_training import dataset_with_rest, with_idle
from unspoken.errors import require
from unspoken.protocols.plan import Plan
from unspoken.report.notebook import summary_html
from unspoken.report.sections import main_figure
from unspoken.runs.comparison import Comparison, compare

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_CROSSVAL = "This audits a cross-validation of the method within each subject, not its transfer between them."


@dataclass(frozen=True, repr=False)
class ShownAudit(Audit):
    def __repr__(self) -> str:
        return audit_text(self)


@dataclass(frozen=True, repr=False)
class ShownComparison(Comparison):
    def __repr__(self) -> str:
        return comparison_text(self)


class Result:
    """What `crossval` and `loso` return. Printing it shows the command's table, and a notebook also its figure.

    Attributes:
        score: Balanced accuracy, the mean over subjects.
        scores: A row for each subject, with `subject`, `balanced_accuracy` and the other metrics.
        design: `clear`, `unknown`, or `confounded` if order, recording or subject alone can account for the score.
        summary: The content of `summary.json`.
        predictions: The content of `predictions.csv`.
        folder: The run folder.
    """

    def __init__(
        self,
        plan: Plan,
        summary: dict[str, Any],
        dataset: Dataset | None = None,
        within_subjects: "Callable[[], Result] | None" = None,
    ) -> None:
        self._plan, self._dataset, self._within_subjects = plan, dataset, within_subjects
        self.score: float = summary["overall"]["balanced_accuracy"]
        self.scores = _scores(summary)
        self.design: str = summary["design"]["status"]
        self.summary, self.folder = summary, plan.folder.path
        self.predictions: pd.DataFrame = plan.folder.predictions()

    def plot(self) -> "Figure":
        """The report's main figure. Save it with its `savefig`."""
        return main_figure(self.summary)

    def audit(self, **settings: Any) -> Audit:
        """Run the controls that tell signal from leakage, and add them to the report.

        After `loso` they are run on a cross-validation of the same method and data, in a folder beside this one.

        Args:
            **settings: `permutations`, `skip` and `thorough`, as the command takes them.

        Returns:
            The audit, with `verdict` (`signal`, `no_signal` or `confounded`), `reasons` and `controls`.
        """
        chosen = as_settings(AuditSettings, settings, "audit")
        if self._within_subjects:
            found = self._within_subjects().audit(**settings)
            return ShownAudit(found.verdict, [*found.reasons, _OF_CROSSVAL], found.controls)
        found = run_audit(self._plan, chosen, ShownProgress(), self._dataset)
        found.write(self._plan.folder)
        report_plan(self._plan, self.summary)
        return ShownAudit(**vars(found))

    def compare(self, *others: "Result") -> Comparison:
        """This result against others, by paired tests, as the command `report` compares runs.

        Returns:
            The comparison. Printing it shows the tables. `differences` has each pair's figures, by their names, and
            `mismatches` says what keeps the runs from being like for like.
        """
        are_results = others and all(isinstance(other, Result) for other in others)
        require(are_results, "others", "one or more results", [type(other).__name__ for other in others])
        return ShownComparison(**vars(compare([result._plan.folder for result in (*others, self)])))

    def decoder(self, subject: str | None = None, *, idle: bool = False) -> Decoder:
        """The method refitted on all trials, as by the command `export`.

        Args:
            subject: Refit on this subject alone.
            idle: Also learn the dataset's rest periods, so that it can answer with no word.

        Returns:
            The decoder, which has been checked to decide the same once it is saved and loaded.
        """
        subject = None if subject is None else str(subject)
        dataset = dataset_with_rest(self.folder) if idle else None
        content = export_run(self.folder, subject=subject, trials=self._plan.trials, progress=ShownProgress())
        return Decoder(with_idle(content, dataset) if dataset else content)

    def __repr__(self) -> str:
        return summary_text(self.summary)

    def _repr_html_(self) -> str:
        return summary_html(self._plan.folder, self.summary)


def _scores(summary: dict[str, Any]) -> pd.DataFrame:
    scores = pd.DataFrame([{"subject": subject, **own} for subject, own in summary["subjects"].items()])
    if summary.get("strategies"):
        scores.insert(1, "strategy", summary["shown_strategy"])
        for name, result in summary["strategies"].items():
            own = {subject: each["balanced_accuracy"] for subject, each in result["subjects"].items()}
            scores[f"balanced_accuracy_{name}"] = scores["subject"].map(own)
    return scores
