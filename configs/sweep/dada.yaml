# The search space of dada. Add model.weights=FILE to the command.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.mask_pairs:
    values: [3, 5, 10]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=dada
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
