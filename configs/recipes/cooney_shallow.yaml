# After shallow_cnn.yaml: the shallow network that Cooney's code tests (cfcooney/imagined_speech_cnns, March 2019).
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
      ShallowFBCSPNet:
        {n_filters_time: 60, filter_time_length: 5, n_filters_spat: 40, conv_nonlin: ReLU6, pool_time_length: 50,
         pool_time_stride: 15, drop_prob: 0.1}
    optimizer: adadelta
    schedule: constant
    lr: 2.0
    weight_decay: 0.1
    label_smoothing: 0
    monitor: val_accuracy
    patience: 30
trainer:
  max_epochs: 40
