dataset:
  class_path: unspoken.datasets.ASU
  init_args:
    path: data/asu
    task: long_words  # vowels, short_words, long_words, short_long_words
