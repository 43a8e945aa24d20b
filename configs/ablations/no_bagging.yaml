# After tangent_mlp or csp_mlp: one MLP on all training trials (Singh and Gumaste 2020, Figures 1 and 2).
model:
  class_path: unspoken.models.Network
  prior_init_args: keep
  init_args:
    network: mlp
