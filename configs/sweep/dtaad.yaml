# The search space of dtaad.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.window:
    values: [4, 10]
  model.dropout:
    values: [0.0, 0.1]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=dtaad
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
