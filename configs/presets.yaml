# Choices of `model=` and `threshold=`. Their defaults are in their classes' signatures, so every
# installed detector is a choice as it stands. An entry here says what differs from the class `name`.
threshold:
  adaptive: {}
  guarded: {catch_up: true} # runs that were stored without it keep their thresholds
  split: {}
  sigma3: {name: sigma, sigmas: 3}
  sigma5: {name: sigma, sigmas: 5}

model:
  twin:
    lambda_tr: ${lambda_tr}
    lambda_det: ${lambda_det}
  hardened_twin:
    lambda_tr: ${lambda_tr}
    invention_check: true
    standing_evidence: true
  hardened_twin_extended: {name: hardened_twin} # an earlier name
  hardened_twin_plain: {name: hardened_twin, invention_check: false, standing_evidence: false}

  # These differ from their classes' defaults, by which a checkpoint that lacks an option is rebuilt.
  dtaad: {global_linear: true}
  # The forecasters get the twin's four weeks of history, and train on every window.
  dlinear: {seasonal_weeks: 4, stride: 1}
  graph_wavenet: {seasonal_weeks: 4, stride: 1}
  itransformer: {seasonal_weeks: 4, stride: 1}
  moderntcn_forecast: {seasonal_weeks: 4, stride: 1}
  mtgnn: {seasonal_weeks: 4, stride: 1}
  nbeats: {seasonal_weeks: 4, stride: 1}
  patchtst: {seasonal_weeks: 4, stride: 1}
  timesnet_forecast: {seasonal_weeks: 4, stride: 1}

  # The real GPT-2 on one segment of 25 hours, with about the twin's training time.
  gpt4ts_short:
    {name: gpt4ts, weights: "hf://openai-community/gpt2/model.safetensors", window: 25, batch_size: 8,
     stride: 32, learning_rate: 0.001}

  # The classical charts, against a reference that follows the city.
  cusum_rolling: {name: cusum, reference_weeks: 6, memory_hours: 24}
  ewma_rolling: {name: ewma, reference_weeks: 6, smoothing: 0.05}
  resilient_l1_rolling: {name: resilient_l1, reference_weeks: 6}

  # The paper's size, for a GPU; use it with trainer=paper. The paper gives a parameter count (2.6 to
  # 2.7 million) but no width or depth, so these are chosen to match it on Melbourne.
  twin_paper:
    {name: twin, width: 256, static_width: 188, layers: 2, window_hours: 12, batch_size: 1,
     learning_rate: 0.001, patch_hops: 4}

  # The published sizes; use them with trainer=paper. The two `_forecast` ones are like their detectors'.
  catch_published:
    {name: catch, window: 192, width: 64, head_width: 256, layers: 3, feed_forward: 256, dropout: 0.2,
     batch_size: 128, stride: 1, learning_rate: 0.0001}
  dada_scratch_published:
    {name: dada_scratch, window: 100, patch: 5, width: 64, blocks: 10, mask_pairs: 5, stride: 1,
     learning_rate: 0.0001}
  dcdetector_published:
    {name: dcdetector, window: 90, patches: [3, 5], width: 256, batch_size: 128, stride: 1}
  dlinear_published: {name: dlinear, batch_size: 16, learning_rate: 0.05, stride: 1, seasonal_weeks: 0}
  dtaad_published: {name: dtaad, dropout: 0.2, batch_size: 128, stride: 1}
  dualtf_published:
    {name: dualtf, window: 48, width: 512, heads: 8, layers: 3, stride: 1, learning_rate: 0.0001}
  gdn_published: {name: gdn, window: 5, neighbours: 15, batch_size: 128, learning_rate: 0.001, stride: 1}
  gpt4ts_scratch_published:
    {name: gpt4ts_scratch, window: 100, width: 768, layers: 6, batch_size: 128, stride: 1,
     learning_rate: 0.0001}
  graph_wavenet_published:
    {name: graph_wavenet, blocks: 4, width: 32, skip_width: 256, dropout: 0.3, batch_size: 64,
     learning_rate: 0.001, stride: 1, seasonal_weeks: 0}
  itransformer_published:
    {name: itransformer, window: 96, width: 512, heads: 8, layers: 4, feed_forward: 512, learning_rate: 0.001,
     stride: 1, seasonal_weeks: 0}
  memto_published:
    {name: memto, window: 100, width: 512, heads: 8, layers: 3, first_phase: 10, batch_size: 256, stride: 1,
     learning_rate: 0.0001}
  moderntcn_forecast_published:
    {name: moderntcn_forecast, window: 336, patch: 8, patch_stride: 4, width: 64, kernel: 51, dropout: 0.1,
     batch_size: 128, stride: 1, learning_rate: 0.0001, seasonal_weeks: 0}
  moderntcn_published:
    {name: moderntcn, window: 100, width: 32, kernel: 71, dropout: 0.1, batch_size: 128, stride: 1,
     learning_rate: 0.0005}
  mtad_gat_published:
    {name: mtad_gat, window: 100, width: 150, dropout: 0.3, batch_size: 256, learning_rate: 0.001, stride: 1}
  mtgnn_published:
    {name: mtgnn, window: 168, layers: 5, dropout: 0.3, batch_size: 32, learning_rate: 0.0001, stride: 1,
     seasonal_weeks: 0}
  mtscid_published:
    {name: mtscid, window: 100, patches: [10, 20], dropout: 0.3, deseasonalise: false, batch_size: 64,
     stride: 1}
  nbeats_published: {name: nbeats, blocks: 30, width: 512, stride: 1, seasonal_weeks: 0}
  omnianomaly_published:
    {name: omnianomaly, window: 100, width: 500, flows: 20, learning_rate: 0.001, stride: 1}
  patchtst_published:
    {name: patchtst, window: 336, patch: 16, patch_stride: 8, width: 128, heads: 16, layers: 3,
     feed_forward: 256, dropout: 0.2, batch_size: 24, learning_rate: 0.0001, stride: 1, seasonal_weeks: 0}
  star_scratch_published:
    {name: star_scratch, window: 100, patch: 5, width: 64, blocks: 10, mask_pairs: 5, alpha: 64.0,
     backbone_epochs: 20, learning_rate: 0.003}
  timesnet_forecast_published:
    {name: timesnet_forecast, window: 95, width: 64, feed_forward: 64, blocks: 2, kernels: 6, dropout: 0.1,
     batch_size: 32, stride: 1, learning_rate: 0.0001, seasonal_weeks: 0}
  timesnet_published:
    {name: timesnet, window: 96, width: 64, feed_forward: 64, blocks: 2, kernels: 6, batch_size: 128,
     stride: 1, learning_rate: 0.0001}
  tranad_published: {name: tranad, batch_size: 128, stride: 1}
  usad_published: {name: usad, latent: 1200, stride: 1}
