dataset:
  class_path: unspoken.datasets.KaraOne
  init_args:
    path: data/karaone
    task: prompts  # prompts, sounds, words, word_sound, rest_imagery, consonant, nasal, bilabial, iy, uw
