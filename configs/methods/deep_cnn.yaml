# Six convolution blocks, after Cooney, Folli and Coyle 2019 as Tamm et al. 2020 describe them.
# It trains by the recipe for few trials (docs/methods.md). configs/recipes/cooney2019.yaml has the paper's own.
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
    network: deep_cnn
    presets:
      deep_cnn: {filters: [32, 32, 32, 48, 48, 64], kernels: [17, 5, 3, 3, 3, 3], head: mean}
    optimizer: adamw
    schedule: one_cycle
    lr: 5.0e-3
    weight_decay: 0.05
    label_smoothing: 0.1
    monitor: null
    patience: null
finetune:
  lr_factor: 0.4
trainer:
  max_epochs: 10
