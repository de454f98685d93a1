# About eight hours on two cores.
name: two_cores

data: [data=melbourne]
directional_data: [data=melbourne_2023]

twin: twin
baselines:
  [cusum, ewma, pca, iforest, resilient_l1, gdn, mtad_gat, usad, tranad, omnianomaly, dcdetector, memto,
   timesnet, moderntcn, dualtf, dtaad, catch, mtscid, dada_scratch, star_scratch, gpt4ts_scratch, patchtst,
   dlinear, itransformer, nbeats, graph_wavenet, mtgnn, timesnet_forecast, moderntcn_forecast]
tuned: [cusum, ewma, pca, iforest, resilient_l1] # their options are searched on the validation split
training: [] # options of every run

seeds: [0]
more_seeds: [1, 2] # on the leaderboard, for the twins and the best baselines
best: 3

attack: [attack=full]
onsets: 50
final_onsets: 200 # for the twins and each attack's best baseline

kappa: [1, 5, 15] # of the margin
sets: 5
steps: 100
