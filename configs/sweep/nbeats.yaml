# The search space of nbeats.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.window:
    values: [168, 336]
  model.blocks:
    values: [2, 3]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=nbeats
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
