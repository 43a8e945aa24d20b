# After raw_cnn.yaml or ica_cnn.yaml: Singh and Gumaste 2020, on whole trials. The paper gives no sizes; these are ours.
data:
  init_args:
    preprocessing: {band: null}
    alignment: none
    scaling: standard
    random_crop: null
    augmentation: {mixing: false}
    batch_size: 32
    steps_per_epoch: null
    val_fraction: 0.15
model:
  init_args:
    presets: {compact_cnn: {filters: [16, 32, 32, 32], kernels: [15, 7, 7, 7]}}
    optimizer: adam
    schedule: constant
    lr: 1.0e-3
    weight_decay: 0
    label_smoothing: 0
    monitor: val_loss
    patience: 30
trainer:
  max_epochs: 100
