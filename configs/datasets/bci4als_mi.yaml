# Imagined movement of the left or right hand, or none, from a cheap amplifier (Dina-Avitan/bci4als; MIT).
# Not speech, but as weak and untidy: three people on 3, 2 and 10 days, with flat or loud electrodes on some.
# One MNE epochs file a day, named as in sub-01_ses-01-epo.fif.
dataset:
  class_path: unspoken.datasets.Recordings
  init_args:
    path: data/bci4als_mi
