# The search space of star. Add model.weights=FILE to the command.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.alpha:
    values: [8.0, 64.0]
  model.learning_rate:
    values: [0.001, 0.003]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=star
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
