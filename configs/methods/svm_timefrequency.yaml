# Bisla and Anand 2024: an SVM on the same images, made small enough for it.
data:
  class_path: unspoken.datamodules.TimeFrequencyImages
  init_args:
    mode: single_trial  # or repetitions; as_published leaks
    band: [8, 70]  # for KaraOne: [2, 50]
    image_size: 16
    val_fraction: 0
model:
  class_path: unspoken.models.Estimator
  init_args:
    pca: 32
    classifier: svm
