# Schirrmeister et al. 2017: braindecode's Deep4Net, with kernels and pools that fit a short crop.
# It trains by the recipe for few trials (docs/methods.md). configs/recipes/schirrmeister2017.yaml has the paper's own.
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
    network: Deep4Net
    presets:
      Deep4Net:
        {filter_time_length: 17, filter_length_2: 5, filter_length_3: 3, filter_length_4: 3, n_filters_3: 50,
         n_filters_4: 50, pool_time_length: 2, pool_time_stride: 2, drop_prob: 0.1}
    optimizer: adamw
    schedule: one_cycle
    lr: 5.0e-3
    weight_decay: 0.05
    label_smoothing: 0.1
    monitor: null
    patience: null
trainer:
  max_epochs: 10
