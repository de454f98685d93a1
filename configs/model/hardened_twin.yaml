# The detector to deploy. docs/hardened.md explains the parts, and what each is worth.
defaults:
  - _self_
  - override /threshold@_global_.threshold: guarded

name: hardened_twin

# Prediction
seasonal_weeks: 6 # past weeks in each counter's reference; 0 keeps the training profile
recent_residuals: true # correct the forecast by the last hours and days
city_factor: true # and by those of the other counters
hourly_dispersion: true # false gives each counter one dispersion

# Evidence
given_others: true # judge each counter given what the others read in the same hour
onset_hours: 48 # how far back the onset of a shift is looked for
pooled: true # add up the evidence of counters that start to lie together
copy_checks: true # look for stuck and replayed readings
drift_check: true # and for totals that have crept far from what the twin believes

# Resilience
action_rate: 0.005 # share of hours in which suspects are quarantined; keep it under threshold.alpha
quarantine_hours: 168 # a shift that lasts this long becomes the counter's new level

fit_steps: 2000 # of each of the two small networks, at most

# Flows on every street. They take most of the training time, and change no score.
street_flows: true
gain_limit: 0.5 # the most that one innovation counts for, in logs
lambda_tr: ${lambda_tr}
