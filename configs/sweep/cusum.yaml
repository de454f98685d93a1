# The search space of cusum.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.allowance:
    values: [0.5, 1.0, 2.0]
  model.memory_hours:
    values: [24, 168]
  model.recent_weeks:
    values: [8, 14, 520] # the last is all of them
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=cusum
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
