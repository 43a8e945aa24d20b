"""The one scorer: metrics, intervals, paired tests and the summary."""
