# The search space of mtgnn.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.retain:
    values: [0.05, 0.5]
  model.learning_rate:
    values: [0.002, 0.005]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=mtgnn
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
