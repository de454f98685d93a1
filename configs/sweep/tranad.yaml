# The search space of tranad.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.window:
    values: [4, 10]
  model.learning_rate:
    values: [0.001, 0.003]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=tranad
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
