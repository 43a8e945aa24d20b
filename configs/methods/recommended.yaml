# Start here: one setting for any dataset, with no weights to download. docs/recommended.md says how it works.
data:
  class_path: unspoken.datamodules.MultiView
  init_args:
    preprocessing:
      repair: true
    alignment: riemannian
    align_by: session
    val_fraction: 0  # it cross-validates within its training trials
model:
  class_path: unspoken.models.StackedRidge
