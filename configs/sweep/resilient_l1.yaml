# The search space of resilient_l1.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.states:
    values: [4, 8, 16]
  model.window:
    values: [3, 6]
  model.recent_weeks:
    values: [8, 14, 520] # the last is all of them
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=resilient_l1
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
