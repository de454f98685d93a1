# The paper's protocol. It needs counts to the end of 2024, and weeks of a GPU.
defaults:
  - two_cores
  - _self_

name: paper
data: [data=melbourne_paper]

twin: twin_paper
baselines:
  [cusum, ewma, pca, iforest, resilient_l1, gdn_published, mtad_gat_published, usad_published,
   tranad_published, omnianomaly_published, dcdetector_published, memto_published, timesnet_published,
   moderntcn_published, dualtf_published, dtaad_published, catch_published, mtscid_published,
   dada_scratch_published, star_scratch_published, gpt4ts_scratch_published, patchtst_published,
   dlinear_published, itransformer_published, nbeats_published, graph_wavenet_published, mtgnn_published,
   timesnet_forecast_published, moderntcn_forecast_published]
training: [trainer=paper]

seeds: [0, 1, 2, 3, 4]
more_seeds: []

attack: [attack=paper, attack.fault_onsets=200, attack.adversary_onsets=0]
damage_onsets: 20
onsets: 200
slow_onsets: 200

kappa: [1, 2, 3, 5, 10, 15, 20] # the paper names its first and last budgets, and 5
sets: 20
steps: 300
