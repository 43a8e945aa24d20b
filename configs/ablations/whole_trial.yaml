# After resnet50_connectivity: train on windows but test on one image of the whole trial, as the paper does.
data:
  init_args:
    test_on: trial
