# The search space of dada_scratch.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.patch:
    values: [2, 4]
  model.mask_pairs:
    values: [3, 5]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=dada_scratch
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
