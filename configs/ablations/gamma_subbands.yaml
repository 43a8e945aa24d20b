# After resnet50_connectivity: three sub-bands of gamma (Panachakel and Ganesan 2021, Table 8).
data:
  init_args:
    bands: [[30, 39.8], [39.8, 52.8], [52.8, 70]]
