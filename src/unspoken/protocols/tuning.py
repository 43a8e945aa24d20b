"""The jobs of a tuned run: each fold's search on its inner folds, then the fold itself with the values that won."""

import shutil
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from unspoken.cache import fingerprint
from unspoken.config import Config
from unspoken.errors import UnspokenError
from unspoken.files import read_json, write_json
from unspoken.protocols.loso import with_layers_of
from unspoken.runs.folder import RESULT, RunFolder
from unspoken.runs.job import Job
from unspoken.runs.tuning import TUNING, TUNING_VERSION
from unspoken.splits import Fold
from unspoken.stats.metrics import Scores, probability_column
from unspoken.stats.tuning import best_overall
from unspoken.sweeps.file import SearchSpace
from unspoken.training.method import Method
from unspoken.trials import Trials
from unspoken.tuning.candidates import Values, describe, known_candidates, space_of, with_values
from unspoken.tuning.folds import inner_folds, with_validation
from unspoken.tuning.search import Search, inner_scores

Round = list[Job]


class Tuning:
    """Which folds search for which parameters.

    Under `loso` a fold that starts from a source model takes that model's values, and searches only for `finetune.*`
    and `strategies`.
    A point of the calibration curve searches for nothing, since that would take more of the target's trials than the
    point is allowed. It takes the source's values too.
    """

    def __init__(self, command: str, config: Config, trials: Trials, jobs: list[Job]) -> None:
        self.command, self.config, self.trials, self.jobs = command, config, trials, jobs
        self.space = space_of(config)
        self._fractions: dict[str, float] = {}
        self.first = known_candidates(self.space)[0]  # for which the jobs were planned
        of_finetuning = []
        if command == "loso":
            of_finetuning = [name for name in self.space.parameters if name.startswith(("finetune", "strategies"))]
        of_method = [name for name in self.space.parameters if name not in of_finetuning]
        whole = [job for job in jobs if job.calibration is None]
        self._from_scratch = [job for job in whole if job.source is None]
        self._spaces = {job.name: self._only(of_method) for job in self._from_scratch if of_method}
        self._spaces |= {job.name: self._only(of_finetuning) for job in whole if job.layers and of_finetuning}
        if of_finetuning and not any(job.layers for job in whole):
            raise UnspokenError(f"No strategy fine-tunes any layers, so `{of_finetuning[0]}` would have no effect.")
        split, count, seed = config.get("split", "pooled"), config["tune_folds"], config["seed_everything"]
        searching = [job for job in jobs if job.name in self._spaces]
        self._inner = {job.name: inner_folds(trials, job.fold, split, count, seed) for job in searching}
        self._sizes = {name: Search(space).size for name, space in self._spaces.items()}

    @property
    def n_fits(self) -> int:
        """The most, since a search may reach its target early or come to the same values twice."""
        return len(self.jobs) + sum(size * len(self._inner[name][1]) for name, size in self._sizes.items())

    def describe(self) -> str:
        is_exact = self.space.method != "bayes" and self.space.target is None
        most = "" if is_exact else "at most "
        sizes = " or ".join(map(str, sorted(set(self._sizes.values()))))
        inner = " or ".join(map(str, sorted({len(folds) for _, folds in self._inner.values()})))
        return (
            f"Tuning takes {most}{self.n_fits} fits: {sizes} candidates x {inner} inner folds x {len(self._sizes)} "
            f"outer, and {len(self.jobs)} with the values chosen."
        )

    def rounds(self, folder: RunFolder) -> Iterator[Round]:
        """Each round must be finished before the next is asked for. After the last, `tuning.json` is written."""
        searches = {name: Search(space) for name, space in self._spaces.items()}
        chosen: dict[str, Values] = {}
        fits: set[str] = {job.name for job in self.jobs}
        later = [job for job in self.jobs if job not in self._from_scratch]
        for jobs in (self._from_scratch, later):
            inherited = {job.name: chosen.get(self._source_of(job), {}) for job in jobs}
            searching = {job: searches[job.name] for job in jobs if job.name in searches}
            fits |= yield from self._search(folder, searching, inherited)
            chosen |= inherited
            for job, search in searching.items():
                chosen[job.name] = inherited[job.name] | _best(folder, job, search)
            for job in jobs:
                _discard_if_other(folder, job, chosen[job.name])
            yield [self._final(job, chosen[job.name]) for job in jobs]
        write_json(folder.path / TUNING, self._record(searches, chosen, len(fits)))

    def _search(
        self, folder: RunFolder, searches: dict[Job, Search], inherited: dict[str, Values]
    ) -> Generator[Round, None, set[str]]:
        """All folds search side by side. Returns the names of the fits."""
        names: set[str] = set()
        while True:
            # Candidate by candidate, so that a worker needs the signals and features of one at a time.
            proposals = [
                (turn, job, point) for job, each in searches.items() for turn, point in enumerate(each.next_points())
            ]
            if not proposals:
                return names
            proposals.sort(key=lambda proposal: proposal[0])
            fits = [
                self._inner_jobs(job, inherited[job.name] | searches[job].values_at(point))
                for _, job, point in proposals
            ]
            yield [fit for own in fits for fit in own]
            for (_, job, point), own in zip(proposals, fits, strict=True):
                searches[job].record(point, self._outcome(folder, own))
                names.update(fit.name for fit in own)

    def _inner_jobs(self, job: Job, values: Values) -> list[Job]:
        stem = f"{job.name}/tuning/{fingerprint(describe(values))[:10]}"
        job = self._given(job, values)
        return [
            replace(job, name=f"{stem}-{number}", fold=self._validated(fold, values), is_inner=True)
            for number, fold in enumerate(self._inner[job.name][1], 1)
        ]

    def _final(self, job: Job, values: Values) -> Job:
        if self._val_fraction(values) != self._val_fraction(self.first):
            job = replace(job, fold=self._validated(job.fold, values))
        return self._given(job, values)

    def _given(self, job: Job, values: Values) -> Job:
        if "strategies" in values:
            job = with_layers_of(with_values(self.config, values), job)
        return replace(job, values=values)

    def _validated(self, fold: Fold, values: Values) -> Fold:
        if not len(fold.val) and not self._val_fraction(values):
            return fold
        return with_validation(self.trials, fold, self._val_fraction(values), self.config["seed_everything"])

    def _val_fraction(self, values: Values) -> float:
        if (key := describe(values)) not in self._fractions:
            data = Method(with_values(self.config, values)).data
            if self.command == "fit":
                data.demand_validation()
            self._fractions[key] = data.val_fraction
        return self._fractions[key]

    def _outcome(self, folder: RunFolder, fits: list[Job]) -> Scores | str:
        results = [read_json(folder.fold(fit.name) / RESULT) for fit in fits]
        if failures := [result["failure"] for result in results if "failure" in result]:
            return failures[0]
        rows, classes = [row for result in results for row in result["test"]], self.trials.classes
        if not rows:
            return "No inner fold has enough trials for a decision."
        labels = np.array([classes.index(row["label"]) for row in rows])
        probabilities = np.array([[row[probability_column(name)] for name in classes] for row in rows])
        return inner_scores(labels, probabilities, np.array([row["subject"] for row in rows]))

    def _source_of(self, job: Job) -> str:
        """The name of the job whose values this one takes, or an empty one."""
        if job.calibration is None:
            return job.source or ""
        sources = (other for other in self._from_scratch if other.strategy == "source")
        return next((source.name for source in sources if source.fold.subject == job.fold.subject), "")

    def _only(self, names: list[str]) -> SearchSpace:
        return replace(self.space, parameters={name: self.space.parameters[name] for name in names})

    def _record(self, searches: dict[str, Search], chosen: dict[str, Values], n_fits: int) -> dict[str, Any]:
        described = {
            name: {
                "split": self._inner[name][0],
                "chosen": search.best(),
                "candidates": [
                    {"values": each.values, "score": each.score, "failure": each.failure} for each in search.tried
                ],
            }
            for name, search in searches.items()
        }
        # What a decoder of all trials is most like: under `loso` a source model.
        sources = [job.name for job in self._from_scratch if job.strategy == "source"]
        alike = [described[name] for name in sources or [job.name for job in self._from_scratch] if name in described]
        subjects = {job.name: job.fold.subject for job in self.jobs if job.strategy is None}
        by_subject = {}
        for subject in filter(None, dict.fromkeys(subjects.values())):
            own = [search for name, search in described.items() if subjects[name] == subject]
            by_subject[subject] = best_overall(own, self.space.maximize)
        return {
            "format_version": TUNING_VERSION,
            "method": self.space.method,
            "metric": self.space.metric,
            "parameters": {name: spec.get("values", []) for name, spec in self.config["tune"]["parameters"].items()},
            "inner_folds": self.config["tune_folds"],
            "n_fits": n_fits,
            "chosen": {job.name: chosen[job.name] for job in self.jobs if chosen[job.name]},
            "overall": best_overall(alike, self.space.maximize) if alike else {},
            "by_subject": by_subject,
            "searches": described,
        }


def _discard_if_other(folder: RunFolder, job: Job, values: Values) -> None:
    """A search can end otherwise than before if its fits were deleted, and other versions have made them again."""
    if folder.is_finished(job.name) and read_json(folder.fold(job.name) / RESULT).get("values") != values:
        (folder.fold(job.name) / RESULT).unlink()


def _best(folder: RunFolder, job: Job, search: Search) -> Values:
    try:
        return search.best()
    except UnspokenError as error:
        shutil.rmtree(folder.fold(job.name) / "tuning")  # the cause may be one that the user can remove
        raise UnspokenError(f"{job.name}: {error}") from error
