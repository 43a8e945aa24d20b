"""Tables, figures and the HTML report."""

from unspoken.report.run import write_report

__all__ = ["write_report"]
