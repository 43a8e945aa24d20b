# The bagged MLPs in tangent space. The method keeps no validation trials, so the sweep sets some aside.
# docs/sweeps.md shows how to give it a dataset.
name: tangent_mlp
program: train
method: grid
metric:
  name: validation/balanced_accuracy
  goal: maximize
parameters:
  model.pca:
    values: [10, 20, 40, null]
  model.hidden:
    values: [25, 100]
  model.lr:
    values: [1.0e-4, 1.0e-3]
command:
  - ${env}
  - ${interpreter}
  - -m
  - ${program}
  - crossval
  - --config=configs/methods/tangent_mlp.yaml
  - --data.val_fraction=0.2
  - ${args}
