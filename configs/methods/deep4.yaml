# Schirrmeister et al. 2017: braindecode's Deep4Net on whole trials. It needs 441 samples, 1.73 s at this rate.
data:
  class_path: unspoken.datamodules.RawWindows
  init_args:
    preprocessing:
      band: [4, null]
      resample: 256
    scaling: standard
    batch_size: 32
    val_fraction: 0.15
model:
  class_path: unspoken.models.Network
  init_args:
    network: Deep4Net
    lr: 1.0e-3
    monitor: val_loss
    patience: 30
trainer:
  max_epochs: 100
