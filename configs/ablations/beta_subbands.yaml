# After resnet50_connectivity: three sub-bands of beta (Panachakel and Ganesan 2021, Table 8).
data:
  init_args:
    bands: [[13, 17.2], [17.2, 22.7], [22.7, 30]]
