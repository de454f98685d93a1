# The search space of ewma.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.smoothing:
    values: [0.02, 0.05, 0.2, 0.5]
  model.rescale:
    values: [true, false]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=ewma
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
