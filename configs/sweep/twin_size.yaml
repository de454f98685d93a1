# The twin's size.
program: tools/train.py
method: bayes
run_cap: 12
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.width:
    values: [8, 16, 32]
  model.layers:
    values: [1, 2, 3]
  model.gain_hops:
    min: 1
    max: 6
  model.learning_rate:
    distribution: log_uniform_values
    min: 0.002
    max: 0.02
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=twin
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
