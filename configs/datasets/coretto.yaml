dataset:
  class_path: unspoken.datasets.Coretto
  init_args:
    path: data/coretto
    task: all  # all, vowels, words, vowel_word
    modality: imagined  # imagined, spoken
    blinks: keep  # keep, drop, clean
