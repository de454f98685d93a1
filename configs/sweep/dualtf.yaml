# The search space of dualtf.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.sharpness:
    values: [0.0, 1.0, 50.0]
  model.minimax_weight:
    values: [0.5, 5.0]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=dualtf
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
