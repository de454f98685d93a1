# The search space of iforest.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.sample:
    values: [64, 256, 1024]
  model.recent_weeks:
    values: [8, 14, 520] # the last is all of them
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=iforest
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
