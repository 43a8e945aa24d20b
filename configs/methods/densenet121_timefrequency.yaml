# Bisla and Anand 2024: time-frequency images of each electrode, a frozen DenseNet-121 and a small head.
data:
  class_path: unspoken.datamodules.TimeFrequencyImages
  init_args:
    mode: single_trial  # or repetitions; as_published leaks
    band: [8, 70]  # for KaraOne: [2, 50]
    image_size: 100
    batch_size: 128  # a trial gives three images an electrode; the paper, with a few hundred in all, uses 16
    val_fraction: 0.2
model:
  class_path: unspoken.models.FrozenBackbone
  init_args:
    backbone: densenet121
    weights: imagenet
    standardize: true
    hidden: [256, 128, 64]
    dropout: 0.25
    lr: 1.0e-3
    monitor: val_loss
    patience: 30
trainer:
  max_epochs: 100
