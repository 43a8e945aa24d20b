"""`design` in `summary.json`: whether order, recording, session or subject alone can account for a score."""

from typing import Any

from unspoken.stats.metrics import Scores

Design = dict[str, Any]

_ADVICE = {
    "order": "To avoid this, present the classes in random order throughout each recording.",
    "recording": "To avoid this, give every recording all classes, equally often and in random order.",
    "session": "To avoid this, give every session all classes, equally often and in random order.",
    "subject": "To avoid this, record all classes equally often from every subject.",
}
_UNKNOWN_ORDER = (
    "The order of the trials is not known, so drift cannot be ruled out. "
    "Keep the events' times in the files, or the date and time in their names."
)
_NOT_CHECKED = (
    "The release that made this run did not check its design. Repeat the run's command, which adds the check."
)


def judge_design(checks: dict[str, Any] | None, overall: Scores | None, subjects: dict[str, Scores]) -> Design:
    """`checks` are those of `stats.confounds.check_design`. Without scores, any tie to the class confounds."""
    if checks is None:
        return {"status": "unknown", "reasons": [_NOT_CHECKED], "warnings": []}
    causes, advice, warnings = [], [], []
    for tie in (confound for confound in checks["confounds"] if confound["status"] == "flagged"):
        if tie["source"] == "subject" and not checks["pooled"]:
            warnings.append(f"{tie['reason']} Folds within a subject cannot profit from that.")
        elif _can_account(tie, subjects.get(tie["subject"], overall)):
            causes.append(tie["reason"])
            advice.append(_ADVICE[tie["source"]])
        else:
            warnings.append(f"{tie['reason']} That is too weak to give half of the score's lead over chance.")
    doubts = list(checks.get("levels", []))  # a brain could do that too, so it proves no confound
    if causes:
        return {"status": "confounded", "reasons": [*causes, *advice, *doubts], "warnings": warnings}
    if not checks["order_known"]:
        doubts.append(_UNKNOWN_ORDER)
    if doubts:
        return {"status": "unknown", "reasons": doubts, "warnings": warnings}
    passed = [confound["reason"] for confound in checks["confounds"] if confound["status"] == "passed"]
    return {"status": "clear", "reasons": [*passed, *warnings], "warnings": warnings}


def design_sentence(design: Design) -> str:
    """The status and, unless it is clear, the reasons."""
    if design["status"] == "clear":
        return "The design is clear: neither order, recording nor subject accounts for the score."
    return " ".join([f"The design is {design['status']}.", *design["reasons"]])


def _can_account(tie: dict[str, Any], scores: Scores | None) -> bool:
    """The check guesses a class as often as it occurs. Always naming the likeliest can score up to `ceiling`."""
    ceiling = ((tie["accuracy"] - tie["chance"]) * (1 - tie["chance"])) ** 0.5
    return scores is None or scores["balanced_accuracy"] - scores["chance"] <= 2 * ceiling
