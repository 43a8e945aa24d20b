"""Controls that tell signal from leakage. docs/audit.md explains each one and the verdict."""

from unspoken.evaluation.audit.battery import AuditSettings, run_audit
from unspoken.evaluation.audit.verdict import Audit

__all__ = ["Audit", "AuditSettings", "run_audit"]
