# After tangent_mlp: a low-pass filter (Singh and Gumaste 2020, Figure 6).
data:
  init_args:
    preprocessing:
      band: [null, 40]
