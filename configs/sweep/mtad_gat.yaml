# The search space of mtad_gat.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.window:
    values: [12, 24]
  model.gamma:
    values: [0.3, 1.0]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=mtad_gat
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
