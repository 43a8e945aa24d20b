"""Filters, references and blink removal."""
