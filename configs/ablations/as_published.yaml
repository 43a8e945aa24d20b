# After a *_timefrequency method: class averages split by image, as in Bisla and Anand 2024.
# THIS LEAKS: it scores above chance with shuffled labels. See docs/methods.md.
data:
  init_args:
    mode: as_published
    batch_size: 16  # the paper's; there are only a few hundred images
