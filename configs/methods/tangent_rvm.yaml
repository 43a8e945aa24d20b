# A baseline of Singh and Gumaste 2020: tangent space and a relevance vector machine.
data:
  class_path: unspoken.datamodules.Covariances
  init_args:
    val_fraction: 0
model:
  class_path: unspoken.models.Estimator
  init_args:
    transform: tangent
    classifier: rvm
