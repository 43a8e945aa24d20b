# The usual Riemannian baseline: tangent space and logistic regression. It takes seconds.
data:
  class_path: unspoken.datamodules.Covariances
  init_args:
    val_fraction: 0
model:
  class_path: unspoken.models.Estimator
  init_args:
    transform: tangent
    classifier: logistic
