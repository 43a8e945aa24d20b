# After resnet50_connectivity: windows twice as long, at the same stride.
data:
  init_args:
    window: 2.0
    stride: 0.25
