# The search space of ewma.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.smoothing:
    values: [0.005, 0.02, 0.05, 0.2]
  model.rescale:
    values: [true, false]
  model.recent_weeks:
    values: [8, 14, 520] # the last is all of them
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=ewma
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
