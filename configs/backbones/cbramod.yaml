# A method file: CBraMod (Wang et al. 2025), frozen, with a linear head. It has not been run with the hub's weights.
data:
  class_path: unspoken.datamodules.RawWindows
  init_args:
    preprocessing:
      resample: 200  # it was pretrained on 0.3-75 Hz
    scaling: none
    batch_size: 32
    steps_per_epoch: 20
    val_fraction: 0
model:
  class_path: unspoken.models.FrozenBackbone
  init_args:
    backbone: CBraMod
    weights: pretrained  # or a hub id, or a folder that save_pretrained wrote
    standardize: true
    hidden: []
    optimizer: adamw
    schedule: one_cycle
    lr: 1.0e-3
    weight_decay: 0.05
    label_smoothing: 0.1
    monitor: null
    patience: null
trainer:
  max_epochs: 10
