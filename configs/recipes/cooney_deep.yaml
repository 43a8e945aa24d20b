# After deep4.yaml: the deep network that Cooney's code tests (cfcooney/imagined_speech_cnns, March 2019).
data:
  init_args:
    preprocessing: {band: null, resample: 1024, crop: [0.5, 1.0]}  # for vowels; for words, [0.75, 1.25]
    alignment: none
    scaling: trial
    random_crop: null
    augmentation: {mixing: false}
    batch_size: 64
    steps_per_epoch: null
    val_fraction: 0.15
    window: null
    stride: null
model:
  init_args:
    presets:
      Deep4Net:
        {n_filters_time: 20, filter_time_length: 5, n_filters_spat: 20, n_filters_2: 20, filter_length_2: 5,
         n_filters_3: 40, filter_length_3: 5, n_filters_4: 1500, filter_length_4: 10, drop_prob: 0.1,
         activation_first_conv_nonlin: LeakyReLU, first_pool_mode: mean, first_pool_nonlin: SafeLog,
         activation_later_conv_nonlin: LeakyReLU, later_pool_mode: mean, later_pool_nonlin: SafeLog}
    optimizer: adamw
    schedule: constant
    lr: 0.1
    weight_decay: 0
    label_smoothing: 0
    monitor: val_accuracy
    patience: 30
trainer:
  max_epochs: 40
