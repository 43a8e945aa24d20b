# The head on a frozen backbone. All trials share the images and their embeddings.
# docs/sweeps.md shows how to give it a dataset.
name: transfer_head
program: train
method: bayes
run_cap: 30
metric:
  name: validation/balanced_accuracy
  goal: maximize
parameters:
  model.hidden:
    values: [[], [64], [128, 64], [256, 128]]
  model.dropout:
    values: [0.1, 0.3, 0.5]
  model.lr:
    distribution: log_uniform_values
    min: 1.0e-5
    max: 1.0e-2
  model.weight_decay:
    distribution: log_uniform_values
    min: 1.0e-6
    max: 1.0e-1
command:
  - ${env}
  - ${interpreter}
  - -m
  - ${program}
  - crossval
  - --config=configs/methods/resnet50_connectivity.yaml
  - ${args}
