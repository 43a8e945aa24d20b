# Start here: one setting for any dataset, with no weights to download. docs/recommended.md says how it works.
data:
  class_path: unspoken.datamodules.MultiView
  init_args:
    alignment: riemannian
    val_fraction: 0  # it cross-validates within its training trials
model:
  class_path: unspoken.models.StackedRidge
