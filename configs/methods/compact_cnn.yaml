# Tamm, Muhammad and Muhammad 2020: three convolution blocks on whole trials.
data:
  class_path: unspoken.datamodules.RawWindows
  init_args:
    preprocessing:
      resample: 128
    scaling: standard
    balance: true
    batch_size: 32
    val_fraction: 0.176  # with the test part of `fit`, the paper's 70/15/15
model:
  class_path: unspoken.models.Network
  init_args:
    network: compact_cnn
    lr: 1.0e-3
    monitor: val_accuracy
    patience: 50
trainer:
  max_epochs: 100
