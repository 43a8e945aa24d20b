"""From the controls to `signal`, `no_signal` or `confounded`, and to `audit.json`."""

from dataclasses import dataclass
from typing import Any, Literal

from unspoken.audit.control import Control
from unspoken.files import write_json
from unspoken.runs.folder import RunFolder

Verdict = Literal["signal", "no_signal", "confounded"]

AUDIT_VERSION = 1
TITLES = {
    "permutation": "Permutation test",
    "order": "Recording order",
    "recording": "Recording",
    "subject": "Subject",
    "time_folds": "Contiguous folds",
    "recording_folds": "Held-out recordings",
    "rest": "Rest period",
    "non_eeg": "Non-EEG channels",
    "bands": "Bands and muscle",
    "cue": "Response to the cue",
    "duplicates": "Duplicated trials",
    "windows": "Splitting by window",
    "pixels": "Backbone against pixels",
}
_LEAK = (
    "The method splits images of class averages, so training and test show the same trials. "
    "Its score is no measure of decoding. Audit it with --data.mode=single_trial."
)


@dataclass(frozen=True)
class Audit:
    """`controls` has the keys of `TITLES`, in that order; `pixels` only for a method with an image backbone."""

    verdict: Verdict
    reasons: list[str]
    controls: dict[str, Control]

    def as_dict(self) -> dict[str, Any]:
        controls = {
            key: {"title": TITLES[key], "status": found.status, "finding": found.finding, "figures": found.figures}
            for key, found in self.controls.items()
        }
        return {"format_version": AUDIT_VERSION, "verdict": self.verdict, "reasons": self.reasons, "controls": controls}

    def write(self, folder: RunFolder) -> None:
        write_json(folder.path / "audit.json", self.as_dict())


def decide(controls: dict[str, Control], *, leaks: bool = False) -> Audit:
    """A score is `confounded` only if there is one: a flaw in the design with EEG at chance is `no_signal`."""
    controls = {key: controls[key] for key in TITLES if key in controls}
    audit = _weigh({key: control for key, control in controls.items() if key != "pixels"}, leaks)
    if "pixels" not in controls:
        return audit
    # It is about the method, not about the signal.
    return Audit(audit.verdict, [*audit.reasons, controls["pixels"].finding], controls)


def _weigh(controls: dict[str, Control], leaks: bool) -> Audit:
    test = controls["permutation"]
    flagged = [control for control in controls.values() if control.status == "flagged" and control is not test]
    warnings = [f"Warning: {control.finding}" for control in flagged]
    if leaks:
        return Audit("confounded", [_LEAK, *warnings], controls)
    # Shuffles within a subject keep a tie to the subject, so the permutation test is blind to that score.
    if test.status != "passed" and not controls["subject"].explains:
        return Audit("no_signal", [test.finding, *warnings], controls)
    if causes := [control.finding for control in flagged if control.explains]:
        others = [warning for warning, control in zip(warnings, flagged, strict=True) if not control.explains]
        return Audit("confounded", [*causes, *others], controls)
    untested = ", ".join(TITLES[key] for key, control in controls.items() if control.status == "not_run")
    reasons = [test.finding, "No control that was run can account for the score.", *warnings]
    return Audit("signal", reasons + [f"Not run, and so not ruled out: {untested}."] * bool(untested), controls)
