# The search space of pca.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.explained:
    values: [0.7, 0.9, 0.97, 0.99]
  model.recent_weeks:
    values: [8, 14, 520] # the last is all of them
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=pca
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
