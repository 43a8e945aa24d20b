# After compact_cnn.yaml: Tamm, Muhammad and Muhammad 2020, with two identical blocks, on whole trials.
data:
  init_args:
    preprocessing: {band: null}
    alignment: none
    scaling: standard
    random_crop: null
    augmentation: {mixing: false}
    batch_size: 32
    steps_per_epoch: null
    val_fraction: 0.176  # with the test part of `fit`, the paper's 70/15/15
    balance: true
model:
  init_args:
    presets: {compact_cnn: {filters: [20, 20, 20], kernels: [5, 5, 5]}}
    optimizer: adam
    schedule: constant
    lr: 1.0e-3
    weight_decay: 0
    label_smoothing: 0
    monitor: val_accuracy
    patience: 50
trainer:
  max_epochs: 100
