"""The files that people record themselves: one format a file. `read.open_recording` is the way in."""
