# The search space of moderntcn_forecast.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.window:
    values: [168, 336]
  model.width:
    values: [8, 12]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=moderntcn_forecast
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
