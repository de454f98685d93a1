# The search space of catch.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.normalise:
    values: [true, false]
  model.band:
    values: [8, 16]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=catch
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
