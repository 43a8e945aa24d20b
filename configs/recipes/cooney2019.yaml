# After deep_cnn.yaml: Cooney, Folli and Coyle 2019, as Tamm et al. 2020 replicate it. It needs trials of 4 s.
data:
  init_args:
    preprocessing: {band: null}
    alignment: none
    scaling: robust
    random_crop: null
    augmentation: {mixing: false}
    batch_size: 32
    steps_per_epoch: null
    val_fraction: 0.15
model:
  init_args:
    presets: {deep_cnn: {pool: 3}}
    optimizer: adam
    schedule: constant
    lr: 1.0e-3
    weight_decay: 1.0e-3
    label_smoothing: 0
    monitor: val_loss
    patience: 50
finetune:
  lr_factor: null
trainer:
  max_epochs: 100
