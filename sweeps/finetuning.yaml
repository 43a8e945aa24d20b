# Which layers to fine-tune on a new subject, how fast, and what batch norm does meanwhile.
# docs/sweeps.md shows how to give it a dataset.
name: finetuning
program: train
method: random
run_cap: 20
metric:
  name: validation/balanced_accuracy
  goal: maximize
parameters:
  strategies:
    values: [[input], [output], [convolutions], [head], [input+head], [all]]
  finetune.batch_norm:
    values: [frozen, trained, all]
  finetune.lr:
    distribution: log_uniform_values
    min: 1.0e-5
    max: 1.0e-2
command:
  - ${env}
  - ${interpreter}
  - -m
  - ${program}
  - loso
  - --config=configs/methods/compact_cnn.yaml
  - --calibration=[]
  - ${args}
