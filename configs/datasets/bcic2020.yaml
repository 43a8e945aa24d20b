dataset:
  class_path: unspoken.datasets.BCIC2020
  init_args:
    path: data/bcic2020
