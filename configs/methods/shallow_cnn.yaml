# Schirrmeister et al. 2017: braindecode's ShallowFBCSPNet on 1 s windows, pooled by trial.
# It trains by the recipe for few trials (docs/methods.md). configs/recipes/early_stopping.yaml has the usual way.
data:
  class_path: unspoken.datamodules.RawWindows
  init_args:
    preprocessing:
      band: [4, null]
    alignment: euclidean
    scaling: standard
    window: 1.0
    stride: 0.5
    random_crop: 1.0
    augmentation:
      mixing: true
    batch_size: 32
    steps_per_epoch: 20
    val_fraction: null  # none in crossval and loso; 15% in fit and sweeps
model:
  class_path: unspoken.models.Network
  init_args:
    network: ShallowFBCSPNet
    optimizer: adamw
    schedule: one_cycle
    lr: 5.0e-3
    weight_decay: 0.05
    label_smoothing: 0.1
    monitor: null
    patience: null
trainer:
  max_epochs: 10
