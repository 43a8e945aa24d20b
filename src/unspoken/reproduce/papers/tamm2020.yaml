# The keys are described in ../published.py. Figures have the paper's own digits.
format_version: 1
citation: >-
  Tamm, Muhammad and Muhammad 2020. Classification of vowels from imagined speech with convolutional neural networks.
  Computers 9(2), 46. doi:10.3390/computers9020046

common: {dataset: coretto, task: vowels}
parts:
  wavelet_forest: {method: wavelet_forest, options: --folds=10}
  deep_cnn: {method: deep_cnn, recipe: cooney2019, options: --folds=5 --dataset.blinks=clean}
  compact_cnn: {method: compact_cnn, recipe: tamm2020, options: --folds=7}
  transfer:
    command: loso
    options: --strategies=[none,input,output,convolutions] --calibration=[]

runs:
  wavelet_forest:
    - {source: "Table 1, replication", mean: 22.81 ± 1.93}
    - {source: "Table 1, Coretto et al.", mean: 22.72 ± 1.81, note: Section 2.3 gives 22.32.}
  deep_cnn:
    - {source: "Table 1, replication", mean: 30.21 ± 3.94}
    - {source: "Table 1, Cooney et al.", mean: 32.75 ± 3.23}
  compact_cnn:
    - {source: Table 1, mean: 23.98 ± 3.08}
  compact_cnn-transfer:
    - {source: Section 6, strategy: input, mean: 24.77}
    - {source: Section 6, strategy: output, mean: 24.12}
    - {source: Section 6, strategy: convolutions, mean: 23.22}
  deep_cnn-transfer:
    - {source: Cooney et al., strategy: input, mean: 35.68, note: &quoted "As quoted by Bisla and Anand 2024, Section I."}
    - {source: Cooney et al., strategy: output, mean: 34.41, note: *quoted}

departures:
  - text: One round of cross-validation. The paper averages ten, with different seeds (--seed_everything).
    when: {run: wavelet_forest}
  - text: The wavelet is db4 and the forest scikit-learn's. The paper names only the Daubechies family, and uses Weka.
    when: {run: wavelet_forest}
  - text: Filter counts, kernels, dropout, the batch size and the compact network's pooling are not taken from the paper.
    when: {run: "*_cnn*"}
  - text: Blinks are removed by one ICA for each flagged trial, with the component chosen automatically.
    when: {dataset.blinks: clean}
  - text: The best epoch is chosen on validation trials from within each fold's training part.
    when: {run: "deep_cnn*"}
  - text: Seven folds within each subject stand in for one 70/15/15 split, so that every trial is tested.
    when: {run: "compact_cnn*", folds: "7"}
  - text: >-
      Only training trials are balanced, to each subject's rarest class. The paper cuts every class to 37 trials before
      the split.
    when: {data.balance: "True"}
  - text: Each channel is scaled by its deviation in the training trials. The paper mentions no scaling.
    when: {run: "compact_cnn*", data.scaling: standard}
  - text: >-
      Fine-tuning lasts at most 40 epochs, as Section 3.3.4 says; Section 4.3 speaks of 100. It trains the layers that
      the text unfreezes, which the captions of Figures 4 and 5 call frozen.
    when: {run: "*-transfer", finetune.epochs: None}
