# The search space of iforest.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.sample:
    values: [64, 256, 1024]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=iforest
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
