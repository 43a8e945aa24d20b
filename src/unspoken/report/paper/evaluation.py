"""The sentences on the split, the tuning and the statistics."""

from collections.abc import Iterator
from pathlib import PurePath

from unspoken.report.paper.record import Record, code, in_brackets, joined, names
from unspoken.report.results import counted

_VALIDATION_ON_DEMAND = 0.15
_STRATEGIES = {
    "none": "the source model as it was",
    "scratch": "a model of the target's training trials alone",
    "pooled": "a model of those and the other subjects' trials together",
}
_INNER_FOLDS = {
    "shuffled": "shuffled trials",
    "time": "stretches of time",
    "recording": "whole recordings",
    "session": "whole sessions",
    "subject": "whole subjects",
}
_SEARCHES = {"grid": "grid search", "random": "random search", "bayes": "Bayesian search"}


def evaluation_sentences(record: Record) -> Iterator[str]:
    yield from _protocol(record)
    yield from _validation(record)
    yield from _tuning(record)
    if record.summary["overall"]:
        yield from _statistics(record)


def _protocol(record: Record) -> Iterator[str]:
    match record.info["command"]:
        case "fit":
            share = record.take("test_fraction")
            if share:
                yield (
                    f"One model was trained, and {100 * share:g}% of the trials, drawn at random from each subject's "
                    "classes, were held out for its test."
                )
            else:
                yield "One model was trained, and no trials were held out for a test."
        case "crossval":
            yield f"Performance was estimated by {_split(record)}."
            yield from _repeats_and_curve(record)
        case "loso":
            yield from _transfer(record)
        case _:
            model = code(PurePath(record.info.get("checkpoint", "")).name)
            yield f"That model had been trained in another run ({model}), and was applied to these trials as it was."
            return
    if not record.info["leaks"]:
        yield "Trials that shared samples or a cue were kept on one side of every split."


def _split(record: Record) -> str:
    folds, split = record.take("folds"), record.peek("split")
    pattern = record.take("test_pattern") or record.info.get("test_pattern")
    words = {
        "within": f"stratified {folds}-fold cross-validation of shuffled trials within each subject",
        "pooled": f"stratified {folds}-fold cross-validation of all subjects' trials together, with one model for all",
        "recording": f"cross-validation within each subject, in up to {folds} folds of whole recordings",
        "time": f"{folds}-fold cross-validation within each subject, with folds that were contiguous in time",
        "session": "testing each of a subject's sessions with a model of their other sessions",
        "fixed": f"one fixed split of each subject, in which the recordings that match {code(pattern)} were the test",
    }
    if split in words:
        return words[record.take("split")]
    return "cross-validation"


def _repeats_and_curve(record: Record) -> Iterator[str]:
    if (repeats := record.take("repeats") or 1) > 1:
        new = "folds and seeds" if record.peek("split") in ("within", "pooled") else "seeds"
        yield f"This was done {repeats} times with new {new}; scores were averaged, and each trial counted once."
    record.take("calibration")
    if sizes := _curve_sizes(record):
        yield f"For a learning curve, each fold was also trained on {names(sizes)} trials of each class."


def _curve_sizes(record: Record) -> list[int]:
    """Those that ran: a size that some fold could not supply is skipped."""
    curves = (record.summary.get("calibration") or {}).values()
    return sorted({point["trials_per_class"] for curve in curves for point in curve} - {"all"})


def _transfer(record: Record) -> Iterator[str]:
    record.skip("strategies", "calibration")
    summary = record.summary
    yield "Each subject in turn was the target, and a source model was trained on all the others."
    strategies = []
    for name in summary["strategies"]:
        strategies.append(f"{code(name)} ({_STRATEGIES.get(name, 'those layers of the source model fine-tuned')})")
    yield f"The target's trials were scored by {_split(record)}, with {joined(strategies)}."
    if sizes := _curve_sizes(record):
        yield f"For a calibration curve, this was also done with {names(sizes)} target trials of each class."
    if len(strategies) > 1 and summary["best_strategy"]:
        yield f"The main result is that of {code(summary['best_strategy'])}, which was best on validation trials."
    elif len(strategies) > 1:
        yield f"The main result is that of the first strategy, {code(summary['shown_strategy'])}."
    if any(result["versus_scratch"] for result in summary["strategies"].values()) and len(summary["subjects"]) > 1:
        yield (
            "Strategies were compared with `scratch` by two-sided t-tests paired by subject, corrected for their "
            f"number {record.cite('holm1979')}."
        )


def _validation(record: Record) -> Iterator[str]:
    share = record.take("data.val_fraction")
    if record.summary["validation"] and not record.is_tuned("data.val_fraction"):
        yield f"Of the training trials, {100 * (share or _VALIDATION_ON_DEMAND):g}% were set aside for validation."


def _tuning(record: Record) -> Iterator[str]:
    record.skip("tune", "tune_folds", "tuned_on")
    if not (tuning := record.summary.get("tuning")):
        return
    spaces = []
    for key, space in record.info["config"]["tune"]["parameters"].items():
        if "values" in space:
            spaces.append(f"{code(key)} (from {joined(map(code, space['values']), 'or')})")
        else:
            spaces.append(f"{code(key)}{in_brackets(space)}")
    yield f"The values of {joined(spaces)} were chosen by nested cross-validation {record.cite('varma2006')}."
    splits = joined([_INNER_FOLDS.get(split, split) for split in tuning["inner_splits"]], "or")
    score = tuning["metric"].removeprefix("validation/").replace("_", " ")
    yield (
        f"Within each outer fold's training trials, a {_SEARCHES[tuning['method']]} compared the {score} of "
        f"{counted(tuning['n_candidates'], 'candidate')} in up to {tuning['inner_folds']} inner folds of {splits}, "
        "and the best was then trained on all of those trials."
    )
    if record.info["command"] == "loso":
        yield "A source model's values were chosen without the target."


def _statistics(record: Record) -> Iterator[str]:
    n_subjects = len(record.summary["subjects"])
    chance = f"chance is {100 * record.summary['overall']['chance']:.3g}%"
    mean = ", computed for each subject and then averaged" * (n_subjects > 1)
    yield f"The score was the balanced accuracy of the test decisions{mean}; {chance}."
    if record.info["leaks"]:
        return
    yield (
        "It was tested against chance over trials, by a one-sided binomial test at the 0.05 level, with a 95% "
        f"interval {record.cite('clopper1934')}. Where classes or subjects differ in size, both use an effective "
        "number of trials."
    )
    if n_subjects > 1:
        test = record.summary["across_subjects"]["test"]
        yield (
            f"Over subjects it was tested by a two-sided {test}, and the subjects' own binomial tests were corrected "
            f"for their number {record.cite('holm1979')}."
        )
    checked = [own["source"] for own in (record.info.get("design") or {}).get("confounds", []) if own["p_value"]]
    if checked:
        sources = joined(checked, "or")
        yield (
            f"Permutation tests checked whether a trial's {sources} alone predicted its class, and the design "
            f"was judged {record.summary['design']['status']}."
        )
