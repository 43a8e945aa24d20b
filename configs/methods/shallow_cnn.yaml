# Schirrmeister et al. 2017: braindecode's ShallowFBCSPNet on 1 s windows, pooled by trial.
data:
  class_path: unspoken.datamodules.RawWindows
  init_args:
    preprocessing:
      band: [4, null]
    window: 1.0
    stride: 0.5
    scaling: standard
    batch_size: 32
    val_fraction: 0.15
model:
  class_path: unspoken.models.Network
  init_args:
    network: ShallowFBCSPNet
    lr: 1.0e-3
    monitor: val_loss
    patience: 15
trainer:
  max_epochs: 40
