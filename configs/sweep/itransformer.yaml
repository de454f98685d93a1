# The search space of itransformer.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.window:
    values: [96, 168]
  model.learning_rate:
    values: [0.001, 0.002]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=itransformer
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
