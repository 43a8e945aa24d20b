# After a *_timefrequency method: each decision uses four repetitions of one prompt, grouped after the split.
data:
  init_args:
    mode: repetitions
    repetitions: 4
