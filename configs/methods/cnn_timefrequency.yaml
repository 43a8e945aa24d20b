# Bisla and Anand 2024: their small CNN on the same images. Its sizes are ours.
data:
  class_path: unspoken.datamodules.TimeFrequencyImages
  init_args:
    mode: single_trial  # or repetitions; as_published leaks
    band: [8, 70]  # for KaraOne: [2, 50]
    image_size: 32
    batch_size: 64
    val_fraction: 0.2
model:
  class_path: unspoken.models.Network
  init_args:
    network: image_cnn
    lr: 1.0e-3
    monitor: val_loss
    patience: 30
trainer:
  max_epochs: 100
