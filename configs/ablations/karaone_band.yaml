# After a *_timefrequency method: the wavelets' range for KaraOne (Bisla and Anand 2024, Figure 5).
data:
  init_args:
    band: [2, 50]
