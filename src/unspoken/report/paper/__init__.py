"""The parts of a paper: a run's methods in prose, and the references that they cite."""

from unspoken.report.paper.methods import write_methods

__all__ = ["write_methods"]
