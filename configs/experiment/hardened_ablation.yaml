# @package _global_
name: hardened_ablation
about: The plain hardened twin without each of its parts, on rolling origins inside the training period.
options:
  - model=hardened_twin_plain
  - model.street_flows=false
  - data.splits.origin=1
  - data.splits.origin_hours=[336,1008,2520]
  - attack=full
  - attack.fault_onsets=0
  - attack.onsets=50
  - attack.adversary_onsets=0
  - attack.families.replay=null
  - attack.families.coordinated=null
variants:
  - {label: whole, options: [attack.adversary_onsets=3]}
  - {label: frozen profile, options: [model.seasonal_weeks=0]}
  - {label: no recent residuals, options: [model.recent_residuals=false, attack.onsets=0]}
  - {label: no city factor, options: [model.city_factor=false, attack.onsets=0]}
  - {label: one dispersion, options: [model.hourly_dispersion=false, attack.onsets=0]}
  - {label: not given the others, options: [model.given_others=false]}
  - {label: one hour of evidence, options: [model.onset_hours=1]}
  - {label: not pooled, options: [model.pooled=false]}
  - {label: no copy checks, options: [model.copy_checks=false]}
  - {label: no drift check, options: [model.drift_check=false, attack.adversary_onsets=3]}
  - {label: no guard, options: [model.guard_width=null, attack.adversary_onsets=3]}
  - {label: no quarantine, options: [model.action_rate=0]}
  - {label: adaptive threshold, options: [threshold=adaptive, attack.adversary_onsets=3]}
  # That origin lies just after its training hours. This one lies two years after most of them.
  - {label: later, options: ["data.splits.origin_hours=[336,672,1008]"]}
  - {label: "later, frozen profile", options: ["data.splits.origin_hours=[336,672,1008]", model.seasonal_weeks=0]}
  - label: later, no city factor
    options: ["data.splits.origin_hours=[336,672,1008]", model.city_factor=false, attack.onsets=0]
metrics:
  - test/mae
  - test/crps
  - test/far
  - test/blind
  - test/skill
  - test/skill_low
  - test/skill_high
  - attack/scale_0.6/skill
  - attack/scale_0.6/attributable_delay
  - attack/scale_0.6/attributable_missed
  - attack/scale_0.6/top_suspects
  - attack/scale_0.8/skill
  - attack/scale_0.8/attributable_delay
  - attack/scale_0.8/attributable_missed
  - attack/ramp_30d/skill
  - attack/ramp_30d/attributable_delay
  - attack/ramp_30d/attributable_missed
  - attack/noisy_replay_168/skill
  - attack/noisy_replay_168/attributable_delay
  - attack/noisy_replay_168/attributable_missed
  - adversary/whitebox/damage
  - adversary/whitebox/unnamed_damage
  - adversary/blinding/blind
