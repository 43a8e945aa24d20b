# Singh and Gumaste 2020: log variances of common spatial patterns, and bagged MLPs.
data:
  class_path: unspoken.datamodules.Covariances
  init_args:
    batch_size: 200
    val_fraction: 0
model:
  class_path: unspoken.models.BaggedMLP
  init_args:
    transform: csp
    components: 6
    standardize: true
    members: 100
    hidden: 100
    lr: 1.0e-3
    patience: null
trainer:
  max_epochs: 200
