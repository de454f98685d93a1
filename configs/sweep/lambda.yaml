# Conservation in the loss, against conservation in the score.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  lambda_tr:
    values: [0, 1, 10, 100]
  lambda_det:
    values: [0, 1, 10, 100]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=twin
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
