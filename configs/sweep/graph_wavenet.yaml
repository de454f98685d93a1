# The search space of graph_wavenet.
program: tools/train.py
method: grid
metric:
  name: validation/partial_auc
  goal: maximize
parameters:
  model.learn_graph:
    values: [true, false]
  model.width:
    values: [16, 24]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=graph_wavenet
  - attack=tuning
  - logger=wandb
  - ${args_no_hyphens}
