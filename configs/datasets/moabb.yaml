# Needs the moabb extra. MOABB downloads the data itself.
dataset:
  class_path: unspoken.datasets.MOABB
  init_args:
    name: Nguyen2017_L  # a class of moabb.datasets
