# The search space of star_scratch.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.patch:
    values: [3, 6]
  model.alpha:
    values: [8.0, 64.0]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=star_scratch
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
