# After resnet50_connectivity: three sub-bands of alpha (Panachakel and Ganesan 2021, Table 8).
data:
  init_args:
    bands: [[8, 9.5], [9.5, 11], [11, 13]]
