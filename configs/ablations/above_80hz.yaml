# After tangent_mlp: 80 to 125 Hz only (Singh and Gumaste 2020, Figure 6). It needs a sample rate above 250 Hz.
data:
  init_args:
    preprocessing:
      band: [80, 125]
