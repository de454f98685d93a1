# The search space of mtscid.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.temperature:
    values: [0.1, 10.0, 1000.0]
  model.deseasonalise:
    values: [true, false]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=mtscid
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
