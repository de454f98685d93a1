defaults:
  - _hydra
  - _self_

dir: ??? # the folder of Melbourne's data
cities: ??? # the folder of the other cities: NAME/counts.csv.gz
rival: null # a Python interpreter that has traffic-anomaly

load: 4 # findings for each counter and year
rate: 2 # faults planted for each counter and year
counters: 20 # of the smallest network in the test of scaling
only: null # names of cases, or "hardware", "repairs" or "scaling"; the other rows of the tables stay

records:
  melbourne:
    counts: ${dir}/counts.csv.gz
    notes: ${dir}/directional/sensors_2023.xlsx # its notes date the hardware changes
    timezone: Australia/Melbourne
  melbourne_2023:
    counts: ${dir}/directional/hourly_2023.xlsx
    notes: ${dir}/directional/sensors_2023.xlsx
    timezone: Australia/Melbourne
    omits_zeros: true
  dublin: {counts: "${cities}/dublin/counts.csv.gz", timezone: Europe/Dublin}
  heidelberg: {counts: "${cities}/heidelberg/counts.csv.gz", timezone: Europe/Berlin}
  muenster: {counts: "${cities}/muenster/counts.csv.gz", timezone: Europe/Berlin}

# `years` are the first and the last. Each trial plants afresh; the rival runs the first few.
cases:
  Melbourne 2019: {record: melbourne, years: [2019, 2019], held_out: true, trials: 6, rival_trials: 2}
  Melbourne 2022: {record: melbourne, years: [2022, 2022], held_out: true, trials: 3, rival_trials: 1}
  Münster 2024-25: {record: muenster, years: [2024, 2025], held_out: true, trials: 3, rival_trials: 1}
  Melbourne 2021: {record: melbourne, years: [2021, 2021], trials: 2}
  Dublin 2011-13: {record: dublin, years: [2011, 2013], trials: 4}
  Heidelberg 2021-23: {record: heidelberg, years: [2021, 2023], trials: 3}

# The years of each record in which weeks and months are hidden, and how many of each in a role.
hidden: 300
repairs:
  melbourne: {developed_on: [2022], held_out: [2019]}
  dublin: {developed_on: [2012], held_out: [2013]}
  muenster: {developed_on: [2019, 2021, 2022], held_out: [2023, 2024, 2025]}
  heidelberg: {developed_on: [], held_out: [2020, 2021, 2022, 2023, 2024]}

results: docs/results # the tables, and how they were made
pages: [docs/findings.md, docs/audit.md] # their generated parts are written again
