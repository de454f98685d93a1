# @package _global_
name: hardened_ablation
about: The hardened twin without each of its parts, on a rolling origin inside the training period.
options:
  - model=hardened_twin
  - model.street_flows=false
  - data.splits.origin=1
  - data.splits.origin_hours=[336,1008,2520]
  - attack=full
  - attack.onsets=40
  - attack.adversary_onsets=0
  - attack.families.replay=null
  - attack.families.ramp=null
  - attack.families.coordinated=null
variants:
  - {label: whole, options: []}
  - {label: frozen profile, options: [model.seasonal_weeks=0]}
  - {label: no recent residuals, options: [model.recent_residuals=false, attack.onsets=0]}
  - {label: no city factor, options: [model.city_factor=false, attack.onsets=0]}
  - {label: one dispersion, options: [model.hourly_dispersion=false, attack.onsets=0]}
  - {label: not given the others, options: [model.given_others=false]}
  - {label: one hour of evidence, options: [model.onset_hours=1]}
  - {label: not pooled, options: [model.pooled=false]}
  - {label: no copy checks, options: [model.copy_checks=false]}
  - {label: no drift check, options: [model.drift_check=false]}
  - {label: no quarantine, options: [model.action_rate=0]}
  - {label: adaptive threshold, options: [threshold=adaptive]}
metrics:
  - test/mae
  - test/crps
  - test/far
  - test/blind
  - attack/scale_0.6/attributable_delay
  - attack/scale_0.6/top_suspects
  - attack/scale_0.8/attributable_missed
  - attack/scale_0.8/named_missed
  - attack/noisy_replay_168/attributable_missed
