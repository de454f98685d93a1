# The search space of omnianomaly.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.latent:
    values: [3, 8]
  model.window:
    values: [12, 24]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=omnianomaly
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
