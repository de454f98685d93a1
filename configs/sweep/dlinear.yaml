# The search space of dlinear.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.window:
    values: [168, 336]
  model.learning_rate:
    values: [0.001, 0.005]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=dlinear
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
