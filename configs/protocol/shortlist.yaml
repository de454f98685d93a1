# The hardened twin and the cheap detectors alone, in about twenty minutes of one core.
# It is for stages=[placebos,leaderboard,cities].
defaults:
  - two_cores
  - _self_

name: shortlist

only:
  [rolling_cusum, operator_rules, cusum_rolling, ewma_rolling, resilient_l1_rolling, cusum, ewma, pca, iforest,
   resilient_l1, hardened_twin]
tuned: []
more_seeds: []

attack: [attack=full, attack.fault_onsets=24, attack.adversary_onsets=0]
transfer: false
onsets: 64

placebos: 30
city_models: [rolling_cusum, cusum_rolling, ewma_rolling, cusum, pca]
