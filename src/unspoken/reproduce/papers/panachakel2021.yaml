# The keys are described in ../published.py. Figures have the paper's own digits; subjects have the reader's names.
format_version: 1
citation: >-
  Panachakel and Ganesan 2021. Decoding imagined speech from EEG using transfer learning.
  IEEE Access 9, 135371-135383. doi:10.1109/ACCESS.2021.3116196

common: {method: resnet50_connectivity, dataset: asu, options: --folds=10}
parts:
  long_words: {task: long_words}
  short_words: {task: short_words}
  vowels: {task: vowels}
  short_long_words: {task: short_long_words}
  whole_trial: {ablation: whole_trial}
  no_augmentation: {ablation: no_augmentation}
  alpha_subbands: {ablation: alpha_subbands}
  beta_subbands: {ablation: beta_subbands}
  gamma_subbands: {ablation: gamma_subbands}
  short_window: {ablation: short_window}
  long_window: {ablation: long_window}
  no_overlap: {ablation: no_overlap}

runs:
  long_words:
    - source: Table 3
      subjects: {S2: 91.8 ± 5.3, S3: 91.5 ± 4.4, S6: 85.5 ± 4.1, S7: 92.5 ± 6.7, S9: 88.3 ± 6.6, S11: 83.3 ± 3.4}
  short_words:
    - source: Table 4
      subjects: {S1: 81.7 ± 6.2, S3: 85.7 ± 5.8, S5: 80.0 ± 5.2, S6: 83.3 ± 5.9, S8: 84.3 ± 4.2, S12: 88.7 ± 4.6}
      note: Figure 6 counts 1200 trials a prompt, twice as many as six subjects have.
  vowels:
    - source: Table 5
      subjects: {S4: 83.3 ± 5.3, S5: 93.3 ± 2.3, S8: 89.9 ± 5.5, S9: 85.33 ± 6.2, S11: 87.7 ± 4.2, S12: 81.3 ± 4.9,
        S13: 79.7 ± 4.2, S15: 89.7 ± 5.7}
      note: Figure 6 counts 1600 trials a prompt, twice as many as eight subjects have.
  short_long_words: &table6
    - source: Table 6
      subjects: {S1: 95.5 ± 4.3, S5: 94.0 ± 2.1, S8: 92.5 ± 1.7, S9: 91.4 ± 4.5, S10: 90.1 ± 3.7, S14: 93.3 ± 2.9}
  short_long_words-whole_trial: *table6
  short_long_words-no_augmentation:
    - {source: Figure 5, note: "Plotted only. The text says that accuracy drops to chance, by about 40 points."}
  short_long_words-alpha_subbands:
    - {source: Figure 11, note: Plotted only. The text ranks alpha lowest.}
  short_long_words-beta_subbands:
    - {source: Figure 11, note: Plotted only. The text ranks beta between alpha and gamma.}
  short_long_words-gamma_subbands:
    - source: Figure 11
      note: Plotted only. The text puts gamma nearly 20 points above alpha, and 5 to 14 below all three bands together.
  # The paper leaves the effect of window and stride open.
  short_long_words-short_window: []
  short_long_words-long_window: []
  short_long_words-no_overlap: []

departures:
  - text: >-
      A test trial is scored by the mean probability of its windows. The paper uses one image of the whole trial
      (--data.test_on=trial).
    when: {data.test_on: windows}
    unless: {data.window: None}
  - text: The four eye channels are dropped. The paper keeps all 64 rows (--dataset.eye_channels=true).
    when: {dataset.eye_channels: "False"}
  - text: The backbone's embeddings are standardised on the training trials (--model.standardize=false for the paper's).
    when: {model.standardize: "True"}
  - text: Validation trials are set aside before windows are cut. The paper does not say which comes first.
  - text: The band-pass filter and the length of Welch's segments are ours; the paper gives neither.
  - text: Batches of 64 are ours, and the ImageNet weights are a later retraining (--model.backbone=resnet50.tv_in1k).
