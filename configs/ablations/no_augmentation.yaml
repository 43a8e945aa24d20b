# After resnet50_connectivity: one image of each whole trial, no windows (Panachakel and Ganesan 2021, Figure 5).
data:
  init_args:
    window: null
    stride: null
