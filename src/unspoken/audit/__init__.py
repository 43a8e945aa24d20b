"""Controls that tell signal from leakage. docs/audit.md explains each one and the verdict."""

from unspoken.audit.run import AuditSettings, run_audit
from unspoken.audit.verdict import Audit

__all__ = ["Audit", "AuditSettings", "run_audit"]
