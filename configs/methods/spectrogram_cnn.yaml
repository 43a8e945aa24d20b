# Singh and Gumaste 2020: one spectrogram for each channel, and a CNN.
data:
  class_path: unspoken.datamodules.ChannelFeatures
  init_args:
    feature: spectrogram
    fmax: 40
    batch_size: 32
    val_fraction: 0.15
model:
  class_path: unspoken.models.Network
  init_args:
    standardize: true
    network: image_cnn
    lr: 1.0e-3
    monitor: val_loss
    patience: 30
trainer:
  max_epochs: 100
