# The search space of moderntcn.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.normalise:
    values: [true, false]
  model.patch:
    values: [4, 8]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=moderntcn
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
