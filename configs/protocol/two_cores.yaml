# The whole study: a day or less on two cores.
name: two_cores

data: [data=melbourne]
directional_data: [data=melbourne_2023]

twin: twin
# About four times its parameters, and four times its epochs.
larger_twin: [model.width=32, model.static_width=32, trainer.max_epochs=32, trainer.patience=16]
baselines:
  [cusum, ewma, pca, iforest, resilient_l1, gdn, mtad_gat, usad, tranad, omnianomaly, dcdetector, memto,
   timesnet, moderntcn, dualtf, dtaad, catch, mtscid, dada_scratch, star_scratch, gpt4ts_scratch, patchtst,
   dlinear, itransformer, nbeats, graph_wavenet, mtgnn, timesnet_forecast, moderntcn_forecast]
rivals: [rolling_cusum, operator_rules, cusum_rolling, ewma_rolling, resilient_l1_rolling] # not the paper's
only: null # the entrants to run, if not all
renew: null # one model to run again; the other rows of its tables stay as they were published
tuned: [cusum, ewma, pca, iforest, resilient_l1, rolling_cusum] # their options are searched on validation
training: [] # options of every run

seeds: [0]
more_seeds: [1, 2] # on the leaderboard, for the best models
best: 10

attack: [attack=full, attack.fault_onsets=24, attack.adversary_onsets=0]
onsets: 50
final_onsets: 200 # for the twins and each attack's best baseline
damage_onsets: 3 # of the white-box suite
certificate_onsets: 20 # of a week, in which attacks meet the certificates

slow: [gpt4ts_short] # too slow for the leaderboard's episodes, so they get a small one of their own
slow_onsets: 32
placebos: 60

# Each city's counts are in FOLDER/counts.csv.gz, under the study's `cities`.
cities:
  dublin: [data.name=Dublin, data.timezone=Europe/Dublin, data.holidays=IE]
  muenster: # it had ten counters or fewer before 2024
    [data.name=Muenster, data.timezone=Europe/Berlin, data.holidays=DE-NW,
     'data.splits.train=[2024-01-01,2025-08-31]', 'data.splits.validation=[2025-09-01,2025-09-30]',
     'data.splits.calibration=[2025-10-01,2025-12-31]', 'data.splits.test=[2026-01-01,2026-06-30]']

# The table of models by heads, in one of `cities` or else in the study's own.
heads: [native, robust, sequential]
head_models: [twin, dlinear, tranad, usad]
head_city: dublin
extended_cities: [melbourne, dublin, muenster] # where both forms of the hardened twin meet every attack

# These join the twins, the baselines and the rivals on BATADAL.
batadal_models: [balance, balance model.balances=false, balance model.relations=false]

# When conservation pays: the shares of a simulated city's streets that get a counter.
metered_shares: # for each model; the first share's counters are attacked
  balance: [0.005, 0.02, 0.05, 0.2, 1.0]
  twin: [0.005, 0.02, 0.05, 0.2, 1.0]
metered_city: [data.simulation.blocks=16, data.simulation.weeks=30]

kappa: [1, 5, 15] # of the margin
sets: 5
steps: 100
