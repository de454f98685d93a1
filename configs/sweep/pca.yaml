# The search space of pca.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.explained:
    values: [0.5, 0.7, 0.9, 0.97]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=pca
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
