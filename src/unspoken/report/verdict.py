"""What `audit.json` says, checked before the page relies on it."""

from typing import Any

from unspoken.errors import UnspokenError, require_version
from unspoken.files import read_json
from unspoken.runs.folder import RunFolder

_AUDIT_VERSION = 1
VERDICTS = {"signal": "Signal", "no_signal": "No signal", "confounded": "Confounded", None: "Not audited"}
STATUSES = {"passed": "Passed", "flagged": "Flagged", "not_run": "Not run"}


def read_audit(folder: RunFolder) -> dict[str, Any] | None:
    path = folder.path / "audit.json"
    if not path.is_file():
        return None
    audit = read_json(path)
    require_version(audit.get("format_version") if isinstance(audit, dict) else None, _AUDIT_VERSION, path)
    controls = audit.get("controls")
    if not (
        audit.get("verdict") in ("signal", "no_signal", "confounded")
        and isinstance(audit.get("reasons"), list)
        and isinstance(controls, dict)
        and all(isinstance(control, dict) and control.get("status") in tuple(STATUSES) for control in controls.values())
    ):
        raise UnspokenError(f"{path} is damaged: it lacks a verdict, its reasons or its controls. Run audit again.")
    return audit


def verdict_of(audit: dict[str, Any] | None) -> str:
    return VERDICTS[audit["verdict"] if audit else None]


def figure_text(value: Any) -> str:
    """One of a control's figures, which may be a number, a text, or lists and mappings of them."""
    if isinstance(value, dict):
        return "; ".join(f"{key}: {figure_text(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(figure_text, value)) or "none"
    return "n/a" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)
