"""Protocols, statistics, the audit and sweeps."""
