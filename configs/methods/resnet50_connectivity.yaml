# Panachakel and Ganesan 2021: connectivity images of 1 s windows, a frozen ResNet-50 and a small head.
# The paper uses --folds 10.
data:
  class_path: unspoken.datamodules.ConnectivityImages
  init_args:
    window: 1.0
    stride: 0.25
    bands: [[8, 13], [13, 30], [30, 70]]
    test_on: windows
    batch_size: 256
    min_steps_per_epoch: 8  # so a small study gets smaller batches
    val_fraction: 0.15
model:
  class_path: unspoken.models.FrozenBackbone
  init_args:
    backbone: resnet50
    weights: imagenet
    standardize: true
    hidden: [128, 64]
    dropout: 0.3
    lr: 1.0e-4
    monitor: val_accuracy
    patience: 30
trainer:
  max_epochs: 100
