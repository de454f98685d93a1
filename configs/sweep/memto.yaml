# The search space of memto.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.temperature:
    values: [0.1, 10.0, 1000.0]
  model.items:
    values: [10, 20]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=memto
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
