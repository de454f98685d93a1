# The search space of timesnet_forecast.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.window:
    values: [47, 95]
  model.width:
    values: [16, 32]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=timesnet_forecast
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
