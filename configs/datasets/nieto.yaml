dataset:
  class_path: unspoken.datasets.Nieto
  init_args:
    path: data/nieto
    condition: inner  # inner, spoken, visualised
