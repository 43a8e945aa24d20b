# Singh and Gumaste 2020: Fourier amplitudes up to 40 Hz, and an MLP.
data:
  class_path: unspoken.datamodules.ChannelFeatures
  init_args:
    feature: fourier
    fmax: 40
    batch_size: 32
    val_fraction: 0.15
model:
  class_path: unspoken.models.Network
  init_args:
    standardize: true
    network: mlp
    lr: 1.0e-3
    monitor: val_loss
    patience: 30
trainer:
  max_epochs: 100
