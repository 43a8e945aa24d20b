# Singh and Gumaste 2020: a CNN on the raw trial. The paper gives no sizes, so these are ours.
data:
  class_path: unspoken.datamodules.RawWindows
  init_args:
    preprocessing:
      resample: 128
    scaling: standard
    batch_size: 32
    val_fraction: 0.15
model:
  class_path: unspoken.models.Network
  init_args:
    network: compact_cnn
    options: {filters: [16, 32, 32, 32], kernels: [15, 7, 7, 7]}
    lr: 1.0e-3
    monitor: val_loss
    patience: 30
trainer:
  max_epochs: 100
