# The network to start with: learnt band powers, and a filter for a waveform locked to the cue (docs/methods.md).
data:
  class_path: unspoken.datamodules.RawWindows
  init_args:
    preprocessing:
      band: [1, null]
      resample: 128
      repair: true
    alignment: spectral
    align_by: session
    scaling: standard
    augmentation:
      mixing: true
    batch_size: 32
    steps_per_epoch: 20
    val_fraction: null  # none in crossval and loso; 15% in fit and sweeps
model:
  class_path: unspoken.models.Network
  init_args:
    network: wavelet_cnn
    optimizer: adamw
    schedule: one_cycle
    lr: 1.0e-2
    weight_decay: 0.05
    label_smoothing: 0.1
    monitor: null
    patience: null
trainer:
  max_epochs: 8
