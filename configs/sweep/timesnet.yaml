# The search space of timesnet.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.normalise:
    values: [true, false]
  model.width:
    values: [8, 16]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=timesnet
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
