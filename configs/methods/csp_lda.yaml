# A baseline of Singh and Gumaste 2020: common spatial patterns and LDA.
data:
  class_path: unspoken.datamodules.Covariances
  init_args:
    val_fraction: 0
model:
  class_path: unspoken.models.Estimator
  init_args:
    transform: csp
    components: 6
    classifier: lda
