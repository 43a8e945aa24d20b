# After resnet50_connectivity: windows half as long, at the same stride.
data:
  init_args:
    window: 0.5
    stride: 0.25
