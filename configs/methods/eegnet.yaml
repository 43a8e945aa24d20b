# Lawhern et al. 2018: braindecode's EEGNet, whose kernels are sized for 128 Hz.
# It trains by the recipe for few trials (docs/methods.md). configs/recipes/early_stopping.yaml has the usual way.
data:
  class_path: unspoken.datamodules.RawWindows
  init_args:
    preprocessing:
      band: [4, null]
      resample: 128
    alignment: euclidean
    scaling: standard
    random_crop: 1.0
    augmentation:
      mixing: true
    batch_size: 32
    steps_per_epoch: 20
    val_fraction: null  # none in crossval and loso; 15% in fit and sweeps
model:
  class_path: unspoken.models.Network
  init_args:
    network: EEGNet
    optimizer: adamw
    schedule: one_cycle
    lr: 1.0e-2
    weight_decay: 0.05
    label_smoothing: 0.1
    monitor: null
    patience: null
trainer:
  max_epochs: 10
