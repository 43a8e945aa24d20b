"""Parsing and printing. One module a command."""
