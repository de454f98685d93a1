# The search space of gpt4ts_scratch.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.segment:
    values: [25, 50]
  model.layers:
    values: [1, 2]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=gpt4ts_scratch
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
