# After eegnet.yaml or shallow_cnn.yaml: the usual training, with Adam and early stopping, on the examples as they are.
data:
  init_args:
    alignment: none
    scaling: standard
    random_crop: null
    augmentation: {mixing: false}
    batch_size: 32
    steps_per_epoch: null
    val_fraction: 0.15
model:
  init_args:
    presets: null
    optimizer: adam
    schedule: constant
    lr: 1.0e-3
    weight_decay: 0
    label_smoothing: 0
    monitor: val_loss
    patience: 30
trainer:
  max_epochs: 100
