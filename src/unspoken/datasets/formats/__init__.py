"""The files that people record themselves: one format a file. `opening.open_recording` is the way in."""
