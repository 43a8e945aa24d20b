# The baseline of Coretto et al., as Tamm et al. 2020 describe it: relative wavelet energies and a random forest.
data:
  class_path: unspoken.datamodules.ChannelFeatures
  init_args:
    preprocessing:
      resample: 128
    feature: wavelet
    val_fraction: 0
model:
  class_path: unspoken.models.Estimator
  init_args:
    classifier: forest
    options: {n_estimators: 100, max_features: 5}
