# The windows from which connectivity images are made, in seconds. A null stride is the window's length.
# docs/sweeps.md shows how to give it a dataset.
name: window_stride
program: train
method: grid
metric:
  name: validation/balanced_accuracy
  goal: maximize
parameters:
  data.window:
    values: [0.75, 1.0, 2.0]
  data.stride:
    values: [null, 0.5, 0.25]
command:
  - ${env}
  - ${interpreter}
  - -m
  - ${program}
  - crossval
  - --config=configs/methods/resnet50_connectivity.yaml
  - ${args}
