# After resnet50_connectivity: 1 s windows that do not overlap.
data:
  init_args:
    window: 1.0
    stride: 1.0
