# The competition's own split: add --split=fixed, whose test_pattern is then the Test set (it needs the answer sheet).
# Without that sheet, add --split=fixed --test_pattern=validation.
dataset:
  class_path: unspoken.datasets.BCIC2020
  init_args:
    path: data/bcic2020
