# The search space of dcdetector.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.direction:
    values: [discrepancy, softmax]
  model.normalise:
    values: [true, false]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=dcdetector
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
