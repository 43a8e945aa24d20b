# Singh and Gumaste 2020: a CNN on the raw trial. The paper gives no sizes, so these are ours.
# It trains by the recipe for few trials (docs/methods.md). configs/recipes/singh2020.yaml has the paper's own.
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
    network: compact_cnn
    presets:
      compact_cnn: {filters: [16, 32, 32, 32], kernels: [15, 7, 7, 7], dropout: 0.1, head: mean}
    optimizer: adamw
    schedule: one_cycle
    lr: 5.0e-3
    weight_decay: 0.05
    label_smoothing: 0.1
    monitor: null
    patience: null
trainer:
  max_epochs: 10
