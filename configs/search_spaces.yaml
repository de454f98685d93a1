# The grid that `pedtwin sweep sweep=NAME` searches for each baseline: its options, and their values.
# Any other kind of search is a W&B sweep file, as in sweep/.
# recent_weeks=520 stands for all weeks. Add model.weights=FILE for dada, gpt4ts and star.
catch: {normalise: [true, false], band: [8, 16]}
chronos: {window: [336, 512], refresh_hours: [6, 24]}
cusum: {allowance: [0.5, 1.0, 2.0], memory_hours: [24, 168], recent_weeks: [8, 14, 520]}
dada: {mask_pairs: [3, 5, 10]}
dada_scratch: {patch: [2, 4], mask_pairs: [3, 5]}
dcdetector: {direction: [discrepancy, softmax], normalise: [true, false]}
dlinear: {window: [168, 336], learning_rate: [0.001, 0.005]}
dtaad: {window: [4, 10], dropout: [0.0, 0.1]}
dualtf: {sharpness: [0.0, 1.0, 50.0], minimax_weight: [0.5, 5.0]}
ewma: {smoothing: [0.005, 0.02, 0.05, 0.2], rescale: [true, false], recent_weeks: [8, 14, 520]}
gdn: {window: [6, 24], neighbours: [5, 15]}
gpt4ts: {segment: [25, 100], learning_rate: [0.0001, 0.001]}
gpt4ts_scratch: {segment: [25, 50], layers: [1, 2]}
graph_wavenet: {learn_graph: [true, false], width: [16, 24]}
iforest: {sample: [64, 256, 1024], recent_weeks: [8, 14, 520]}
itransformer: {window: [96, 168], learning_rate: [0.001, 0.002]}
memto: {temperature: [0.1, 10.0, 1000.0], items: [10, 20]}
moderntcn: {normalise: [true, false], patch: [4, 8]}
moderntcn_forecast: {window: [168, 336], width: [8, 12]}
mtad_gat: {window: [12, 24], gamma: [0.3, 1.0]}
mtgnn: {retain: [0.05, 0.5], learning_rate: [0.002, 0.005]}
mtscid: {temperature: [0.1, 10.0, 1000.0], deseasonalise: [true, false]}
nbeats: {window: [168, 336], blocks: [2, 3]}
omnianomaly: {latent: [3, 8], window: [12, 24]}
operator_rules: {tolerated: [0.0001, 0.0005, 0.002, 0.01]}
patchtst: {window: [168, 336], learning_rate: [0.002, 0.005]}
pca: {explained: [0.7, 0.9, 0.97, 0.99], recent_weeks: [8, 14, 520]}
resilient_l1: {states: [4, 8, 16], window: [3, 6], recent_weeks: [8, 14, 520]}
rolling_cusum: {allowance: [0.25, 0.5, 1.0], memory_hours: [24, 72], level_hours: [0, 168], top: [1, 5]}
star: {alpha: [8.0, 64.0], learning_rate: [0.001, 0.003]}
star_scratch: {patch: [3, 6], alpha: [8.0, 64.0]}
timesnet: {normalise: [true, false], width: [8, 16]}
timesnet_forecast: {window: [47, 95], width: [16, 32]}
tranad: {window: [4, 10], learning_rate: [0.001, 0.003]}
ttm: {refresh_hours: [1, 6, 24]}
usad: {alpha: [0.5, 0.9, 1.0], latent: [10, 40]}
weekly_median: {weeks: [4, 6, 8]}
