# The search space of gdn.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.window:
    values: [6, 24]
  model.neighbours:
    values: [5, 15]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=gdn
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
