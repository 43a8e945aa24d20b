# The keys are described in ../published.py. Figures have the paper's own digits; subjects have the reader's names.
format_version: 1
citation: Singh and Gumaste 2020. Interpreting imagined speech waves with machine learning techniques.

common: {options: --folds=10}
parts:
  prompts:
    dataset: karaone
    task: prompts
    options: &pooled --split=pooled --dataset.preprocessing.band=[0,40] --dataset.preprocessing.resample=128
  sounds: {dataset: karaone, task: sounds, options: *pooled}
  words: {dataset: karaone, task: words, options: *pooled}
  word_sound: {dataset: karaone, task: word_sound, options: *pooled}
  rest_imagery: {dataset: karaone, task: rest_imagery, options: *pooled}
  # One window for each of a trial's three repetitions.
  vowels:
    dataset: asu
    task: vowels
    options: &short --dataset.preprocessing.crop=[0,3] --data.window=1.0
  short_words: {dataset: asu, task: short_words, options: *short}
  long_words:
    dataset: asu
    task: long_words
    options: &long --dataset.preprocessing.crop=[0,4.2] --data.window=1.4
  short_long_words: {dataset: asu, task: short_long_words, options: *long}
  vowel_word: {dataset: coretto, task: vowel_word}
  all_prompts: {dataset: coretto, task: all}

  raw_mlp: {method: raw_mlp}
  raw_lstm: {method: raw_lstm}
  raw_cnn: {method: raw_cnn, recipe: singh2020}
  fourier_mlp: {method: fourier_mlp}
  spectrogram_cnn: {method: spectrogram_cnn}
  ica_cnn: {method: ica_cnn, recipe: singh2020}
  csp_mlp: {method: csp_mlp}
  tangent_mlp: {method: tangent_mlp}
  csp_lda: {method: csp_lda}
  csp_svm: {method: csp_svm}
  statistics_elm: {method: statistics_elm}
  tangent_elm: {method: tangent_elm}
  tangent_rvm: {method: tangent_rvm}
  no_bagging: {ablation: no_bagging}
  below_40hz: {ablation: below_40hz}
  above_80hz: {ablation: above_80hz}

runs:
  prompts-raw_mlp: &figure1
    - {source: Figure 1, note: Plotted only. The text ranks CSP and tangent space first and says the others do not generalise.}
  prompts-raw_lstm: *figure1
  prompts-raw_cnn: *figure1
  prompts-fourier_mlp: *figure1
  prompts-spectrogram_cnn: *figure1
  prompts-ica_cnn: *figure1
  prompts-csp_mlp: *figure1
  prompts-csp_mlp-no_bagging: *figure1
  prompts-tangent_mlp: *figure1
  prompts-tangent_mlp-no_bagging: *figure1

  sounds-csp_mlp: &near_chance
    - {source: Figure 2, note: Plotted only. The text says slightly above chance.}
  sounds-csp_mlp-no_bagging: *near_chance
  sounds-tangent_mlp: *near_chance
  sounds-tangent_mlp-no_bagging: *near_chance
  words-csp_mlp: *near_chance
  words-csp_mlp-no_bagging: *near_chance
  words-tangent_mlp: *near_chance
  words-tangent_mlp-no_bagging: *near_chance

  word_sound-csp_mlp: &bagged
    - {source: Figure 2, note: Plotted only. The text says slightly better than without bagging.}
  word_sound-csp_mlp-no_bagging:
    - source: Section 4.2.2
      mean: 94
      note: &uneven The paper puts chance at 50%, but seven of the eleven prompts are sounds.
  word_sound-tangent_mlp: *bagged
  word_sound-tangent_mlp-no_bagging:
    - {source: Section 4.2.2, mean: 96, note: *uneven}
  rest_imagery-csp_mlp:
    - {source: Figure 2, note: Plotted only.}
  rest_imagery-csp_mlp-no_bagging:
    - {source: Section 4.2.2, mean: 71}
  rest_imagery-tangent_mlp:
    - {source: Abstract, mean: 80, note: "It names no system. Section 4.2.2 gives 79, apparently without bagging."}
  rest_imagery-tangent_mlp-no_bagging:
    - {source: Section 4.2.2, mean: 79}

  vowels-tangent_mlp:
    - {source: Table 1, mean: 58 ± 3}
    - {source: Section 1, mean: 57.83}
  vowels-csp_mlp: &figure4
    - {source: Figure 4, note: Plotted only. The text ranks it below tangent space with an RVM.}
  vowels-csp_lda: [{source: Table 1, mean: 35 ± 4}]
  vowels-csp_svm: [{source: Table 1, mean: 35 ± 4}]
  vowels-statistics_elm: [{source: Table 1, mean: 37 ± 5}]
  vowels-tangent_elm: [{source: Table 1, mean: 45 ± 2}]
  vowels-tangent_rvm: [{source: Table 1, mean: 49 ± 2}]

  short_words-tangent_mlp:
    - {source: Table 1, mean: 60 ± 4}
    - {source: Section 1, mean: 60.16}
  short_words-csp_mlp: *figure4
  short_words-csp_lda: [{source: Table 1, mean: 34 ± 7}]
  short_words-csp_svm: [{source: Table 1, mean: 39 ± 3}]
  short_words-statistics_elm: [{source: Table 1, mean: 43 ± 6}]
  short_words-tangent_elm: [{source: Table 1, mean: 47 ± 5}]
  short_words-tangent_rvm:
    - {source: Table 1, mean: 50 ± 3, note: Section 1 gives the accuracy that it improves on as 49.3.}

  short_long_words-tangent_mlp:
    - {source: Table 1, mean: 79 ± 5, note: The abstract says 80.}
    - {source: Section 1, mean: 79.3}
  short_long_words-csp_mlp: *figure4
  short_long_words-csp_lda: [{source: Table 1, mean: 65 ± 10}]
  short_long_words-csp_svm: [{source: Table 1, mean: 61 ± 5}]
  short_long_words-statistics_elm: [{source: Table 1, mean: 56 ± 5}]
  short_long_words-tangent_elm: [{source: Table 1, mean: 75 ± 5}]
  short_long_words-tangent_rvm: [{source: Table 1, mean: 73 ± 9}]

  long_words-tangent_mlp: [{source: Table 1, mean: 69 ± 5}]
  long_words-csp_mlp: *figure4
  long_words-tangent_rvm: [{source: Table 1, mean: 66 ± 5}]
  long_words-tangent_mlp-below_40hz:
    - {source: Figure 6, note: Plotted only. The text says up to 5 points below 80-125 Hz.}
  long_words-tangent_mlp-above_80hz:
    - source: Figure 6
      note: >-
        Plotted only. The text says slightly above the unfiltered signal, although the dataset's authors filtered it to
        8-70 Hz.

  vowel_word-tangent_mlp:
    - source: Table 3
      unit: fraction
      subjects: {S13: 0.669, S03: 0.678, S11: 0.685, S14: 0.685, S01: 0.626, S06: 0.719, S05: 0.591, S07: 0.572,
        S15: 0.632, S08: 0.766, S04: 0.572, S12: 0.559, S10: 0.65, S09: 0.651, S02: 0.661}
    - source: Table 3
      metric: auc
      unit: fraction
      subjects: {S13: 0.662, S03: 0.671, S11: 0.677, S14: 0.681, S01: 0.625, S06: 0.721, S05: 0.586, S07: 0.555,
        S15: 0.627, S08: 0.76, S04: 0.561, S12: 0.549, S10: 0.643, S09: 0.649, S02: 0.605}
  all_prompts-tangent_mlp:
    - source: Table 3
      unit: fraction
      subjects: {S13: 0.117, S03: 0.147, S11: 0.114, S14: 0.114, S01: 0.125, S06: 0.109, S05: 0.103, S07: 0.097,
        S15: 0.144, S08: 0.127, S04: 0.113, S12: 0.135, S10: 0.12, S09: 0.111, S02: 0.118}
    - source: Table 3
      metric: auc
      unit: fraction
      subjects: {S13: 0.536, S03: 0.582, S11: 0.552, S14: 0.551, S01: 0.555, S06: 0.565, S05: 0.505, S07: 0.488,
        S15: 0.559, S08: 0.624, S04: 0.545, S12: 0.542, S10: 0.54, S09: 0.563, S02: 0.543}

departures:
  - text: >-
      A trial's three repetitions, taken from its start, stay in one fold and make one decision. The paper splits and
      scores them as three samples.
    when: {dataset: asu}
    unless: {data.window: None}
  - text: >-
      No subject or trial is rejected. The paper keeps 1735 of the 1913 trials, from 13 of the 14 subjects, without
      saying which.
    when: {dataset: karaone, dataset.preprocessing.reject: None}
  - text: Subjects are pooled for training, as in the paper, but our mean is over subjects, not over trials.
    when: {split: pooled}
  - text: Rest and imagery of one trial are cut to one length, at most 3.3 s, and stay in one fold.
    when: {dataset.task: rest_imagery}
  - text: >-
      The PCA, the hidden layer and the number of MLPs have one size for all subjects. The paper chooses them for each
      subject (Table 2).
    when: {dataset: asu, model.class_path: "*BaggedMLP"}
  - text: Covariances are shrunk, so that they stay positive definite.
    when: {data.class_path: "*Covariances"}
  - text: The MLP reads the log variances of a few CSP filters. The paper describes the variances of all.
    when: {model.transform: csp, model.class_path: ["*BaggedMLP", "*Network"]}
  - text: Fourier coefficients enter as amplitudes, without their phase.
    when: {data.feature: fourier}
  - text: Layer sizes, epochs and the baselines' settings are ours wherever the paper gives none.
