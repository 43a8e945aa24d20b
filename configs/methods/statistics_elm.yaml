# A baseline of Singh and Gumaste 2020: mean, variance, deviation and skewness, and an extreme learning machine.
data:
  class_path: unspoken.datamodules.ChannelFeatures
  init_args:
    feature: moments
    val_fraction: 0
model:
  class_path: unspoken.models.Estimator
  init_args:
    standardize: true
    classifier: elm
