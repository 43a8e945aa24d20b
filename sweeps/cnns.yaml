# The CNNs on raw EEG, and how they are trained. All are validated on the same trials.
# docs/sweeps.md shows how to give it a dataset.
name: cnns
program: train
method: bayes
run_cap: 40
metric:
  name: validation/balanced_accuracy
  goal: maximize
parameters:
  config:
    values:
      - configs/methods/compact_cnn.yaml
      - configs/methods/deep_cnn.yaml
      - configs/methods/eegnet.yaml
      - configs/methods/shallow_cnn.yaml
  data.batch_size:
    values: [16, 32, 64]
  model.lr:
    distribution: log_uniform_values
    min: 1.0e-4
    max: 1.0e-2
  model.weight_decay:
    distribution: log_uniform_values
    min: 1.0e-6
    max: 1.0e-2
command:
  - ${env}
  - ${interpreter}
  - -m
  - ${program}
  - crossval
  - --data.val_fraction=0.2
  - ${args}
