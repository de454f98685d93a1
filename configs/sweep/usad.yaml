# The search space of usad.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.alpha:
    values: [0.5, 0.9, 1.0]
  model.latent:
    values: [10, 40]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=usad
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
