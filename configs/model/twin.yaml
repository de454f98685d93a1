# The paper's twin, at a size for two cores.
name: twin

lambda_tr: ${lambda_tr}
lambda_det: ${lambda_det}
smoothness_weight: 0.01 # μ
sink_weight: 0.1 # ξ

width: 16 # state of each segment
static_width: 8 # embedding of each segment
layers: 2 # of graph attention
gain_hops: 4 # K
gain_limit: null # the most that one innovation counts for, in logs; the paper has no limit
seasonal_weeks: 4 # past weeks in each counter's level; 0 is the literal twin
turns: false # conserve flow over turning movements too, with no U-turns

# Ablations
assimilate: true
bounded_sinks: true
graph: street # street, knn or none
knn: 4 # neighbours of each segment, for graph=knn

# Training
window_hours: 32
burn_in_hours: 4 # run before each window, with no loss
batch_size: 4
learning_rate: 0.01
patch_hops: 2 # train this far around every counter; null trains on the whole graph
extra_patches: 12 # and around this many random segments, for the physics terms

fast: true # use the compiled kernel where that is possible
