# The search space of gpt4ts. Add model.weights=FILE to the command.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.segment:
    values: [25, 100]
  model.learning_rate:
    values: [0.0001, 0.001]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=gpt4ts
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
