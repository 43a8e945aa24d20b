# A frozen ResNet-50 with one setting for any dataset. docs/backbones.md says how it works.
# --model.stages=pixels gives the same method without the backbone.
data:
  class_path: unspoken.datamodules.CovarianceImages
  init_args:
    preprocessing:
      repair: true
    band: [4, 128]
    octaves: 0.5
    val_fraction: null  # it cross-validates within its training trials; a sweep or a single split keeps some
model:
  class_path: unspoken.models.BackboneRidge
  init_args:
    backbone: resnet50
    weights: imagenet
    stages: [pixels, 1]
    pooling: map
    resize: 32  # so that the backbone costs the same for any number of channels
    precision: float32  # trials differ by little more than bfloat16's rounding
