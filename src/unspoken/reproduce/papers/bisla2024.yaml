# The keys are described in ../published.py. Figures have the paper's own digits; subjects have the reader's names.
format_version: 1
citation: >-
  Bisla and Anand 2024. Transfer learning enabled imagined speech interpretation using phase-based brain functional
  connectivity and power analysis.

common: {dataset: asu, options: --folds=10}
parts:
  long_words: {task: long_words}
  short_long_words: {task: short_long_words}
  vowels: {task: vowels}
  short_words: {task: short_words}
  words: {dataset: karaone, task: words, ablation: karaone_band}
  densenet: {method: densenet121_timefrequency}
  resnet: {method: densenet121_timefrequency, options: --model.backbone=resnet50}
  cnn: {method: cnn_timefrequency}
  svm: {method: svm_timefrequency}
  forest: {method: forest_timefrequency}
  repetitions: {ablation: repetitions}
  3folds: {options: --folds=3}
  as_published: {ablation: as_published}

runs:
  long_words-densenet: &long_densenet
    - source: Tables 3 and 7
      subjects: {S2: 94.84, S6: 98.7, S7: 94.87, S9: 90.85, S11: 100}
      mean: 95.85
  long_words-resnet: &long_resnet
    - source: Table 7
      subjects: {S2: 82.39, S6: 84.38, S7: 79.97, S9: 84.64, S11: 76.63}
      mean: 81.60
  long_words-cnn: &long_cnn
    - source: Table 7
      subjects: {S2: 53.12, S6: 67.27, S7: 45.92, S9: 64.73, S11: 59.36}
      mean: 58.08
  long_words-svm: &plotted
    - {source: Figure 6, note: Plotted only. The text says above chance and below DenseNet-121.}
  long_words-forest: *plotted

  short_long_words-densenet: &short_long_densenet
    - source: Table 4
      subjects: {S1: 98.72, S5: 92.21, S8: 94.84, S9: 98.72, S10: 94.85, S14: 85.76}
      mean: 94.18
    - source: Table 8
      subjects: {S1: 98.72, S5: 92.21, S8: 94.84, S9: 97.22, S10: 94.84, S14: 85.76}
      mean: 93.94
      note: It disagrees with Table 4 on S9 and S10. The text and Table 12 use this mean.
  short_long_words-resnet: &short_long_resnet
    - source: Table 8
      subjects: {S1: 91.56, S5: 89.69, S8: 88.11, S9: 84.48, S10: 81.09, S14: 89.41}
      mean: 87.39
  short_long_words-cnn: &short_long_cnn
    - source: Table 8
      subjects: {S1: 54.86, S5: 58.84, S8: 49.40, S9: 53.58, S10: 57.39, S14: 53.92}
      mean: 54.66
  short_long_words-svm: *plotted
  short_long_words-forest: *plotted

  vowels-densenet: &vowels_densenet
    - source: Table 6
      subjects: {S8: 93.81, S9: 97.43, S11: 93.14, S12: 98.29, S13: 98.29, S15: 86.23}
      mean: 94.53
    - source: Table 9
      subjects: {S8: 93.14, S9: 97.14, S11: 93.2, S12: 98.29, S13: 98.3, S15: 86.23}
      mean: 94.35
      note: >-
        It disagrees with Table 6 on S8, S9 and S11. The text and Table 12 use this mean, though the subjects
        average 94.38.
  vowels-resnet: &vowels_resnet
    - source: Table 9
      subjects: {S8: 72.85, S9: 74.60, S11: 71.17, S12: 75.93, S13: 79.04, S15: 82.62}
      mean: 76.03
  vowels-cnn: &vowels_cnn
    - source: Table 9
      subjects: {S8: 43.38, S9: 49.49, S11: 48, S12: 39.37, S13: 42.77, S15: 45.05}
      mean: 44.67
  vowels-svm: *plotted
  vowels-forest: *plotted

  short_words-densenet: &short_densenet
    - source: Table 10
      subjects: {S1: 97.436, S3: 94.02, S5: 88.84, S8: 95.70, S12: 99.146}
      mean: 95.02
  short_words-resnet: &short_resnet
    - source: Table 10
      subjects: {S1: 78.62, S3: 82.59, S5: 84.39, S8: 71.26, S12: 84.41}
      mean: 80.24
      note: The subjects average 80.25.
  short_words-cnn: &short_cnn
    - source: Table 10
      subjects: {S1: 51.62, S3: 56.9, S5: 62.73, S8: 51.28, S12: 58.37}
      mean: 56.18
  short_words-svm: *plotted
  short_words-forest: *plotted

  words-densenet: &words_densenet
    - source: Table 11
      subjects: {MM05: 94.192, MM08: 95.20, MM09: 92.23, MM10: 91.187, MM11: 86.20, MM12: 94.2, MM14: 94.23, P02: 94.15}
      mean: 92.68
      note: The text gives the mean as 92.69, and the subjects average 92.70.

  long_words-densenet-repetitions: *long_densenet
  short_long_words-densenet-repetitions: *short_long_densenet
  vowels-densenet-repetitions: *vowels_densenet
  short_words-densenet-repetitions: *short_densenet
  words-densenet-repetitions-3folds: *words_densenet

  long_words-densenet-as_published: *long_densenet
  long_words-resnet-as_published: *long_resnet
  long_words-cnn-as_published: *long_cnn
  long_words-svm-as_published: *plotted
  long_words-forest-as_published: *plotted
  short_long_words-densenet-as_published: *short_long_densenet
  short_long_words-resnet-as_published: *short_long_resnet
  short_long_words-cnn-as_published: *short_long_cnn
  short_long_words-svm-as_published: *plotted
  short_long_words-forest-as_published: *plotted
  vowels-densenet-as_published: *vowels_densenet
  vowels-resnet-as_published: *vowels_resnet
  vowels-cnn-as_published: *vowels_cnn
  vowels-svm-as_published: *plotted
  vowels-forest-as_published: *plotted
  short_words-densenet-as_published: *short_densenet
  short_words-resnet-as_published: *short_resnet
  short_words-cnn-as_published: *short_cnn
  short_words-svm-as_published: *plotted
  short_words-forest-as_published: *plotted
  words-densenet-as_published: *words_densenet

departures:
  - text: >-
      The published figures come from a protocol that leaks: images are averaged over all trials of a class and then
      split. We split trials first, so expect much lower scores.
    when: {data.mode: [single_trial, repetitions]}
  - text: Each image shows one trial, with phases pooled over a sliding window. A trial's images vote on its class.
    when: {data.mode: single_trial}
  - text: Each image shows a group of repetitions of one prompt, formed after the split. The paper has no such run.
    when: {data.mode: repetitions}
  - text: Three folds in place of ten, so that each test part holds four of a word's 12 trials.
    when: {run: "*-3folds", folds: "3"}
  - text: Ten folds of images, as the text says. The paper's class scores fit one split of a fifth of the images.
    when: {data.mode: as_published, folds: "10"}
  - text: Maps have 32 time points and are coloured directly. The paper shrinks MATLAB plots of every sample.
  - text: The four eye channels are dropped. The paper keeps all 64 rows (--dataset.eye_channels=true).
    when: {dataset.eye_channels: "False"}
  - text: Trials last 4.839 s, which fits every imagery period. The paper takes 5 s.
    when: {dataset.duration: "4.839"}
  - text: The backbone's embeddings are standardised on the training trials (--model.standardize=false for the paper's).
    when: {model.standardize: "True"}
  - text: Early stopping follows the validation loss. The paper follows accuracy (--model.monitor=val_accuracy).
    when: {model.monitor: val_loss}
  - text: The images are smaller than the paper's 100 x 100, and the classifier's settings are ours.
    when: {run: ["*-cnn*", "*-svm*", "*-forest*"]}
    unless: {data.image_size: 100}
  - text: Batches are larger than the paper's 16, since there are many more images.
    when: {model.lr: "*"}
    unless: {data.batch_size: 16}
