defaults:
  - _hydra
  - _self_

dir: ??? # the folder of Melbourne's data
cities: ??? # the folder of the other cities: NAME/counts.csv.gz
rival: null # a Python interpreter that has traffic-anomaly

load: 4 # findings for each counter and year
rate: 2 # two-week faults planted for each counter and year
counters: 20 # of the smallest network in the test of scaling
largest: null # counters and years of one more network in that test, such as [500, 10]

# The parts to run; the other rows of the tables stay. They are labels, whole, long, short, sound,
# sensitivity, repairs, replay, live, growth, simulated, grades, expansions, daily, scaling and hardware.
# One case is whole/NAME, long/NAME or short/NAME.
only: null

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

# Days that are labelled from the directions, and the directions themselves.
labels:
  record: muenster
  days: ${cities}/muenster/days.csv.gz
  directions: ${cities}/muenster/directions.csv.gz

# The records that are audited as they stand, and how often each loses a week and a counter.
whole: {Melbourne: melbourne, Münster: muenster, Dublin: dublin, Heidelberg: heidelberg}
repeats: 2

# Faults of a day to a year. The audit sees `years`, the first to the last, and the faults lie in
# those that are `planted`. Each trial plants afresh; traffic-anomaly runs the first few.
long:
  Melbourne 2019 and 2022: {record: melbourne, years: [2019, 2022], planted: [2019, 2022], held_out: true, trials: 3}
  Münster 2024-25: {record: muenster, years: [2022, 2026], planted: [2024, 2025], held_out: true, trials: 6, rival_trials: 2}
  Melbourne 2020-21: {record: melbourne, years: [2020, 2021], trials: 1}
  Dublin 2011-13: {record: dublin, years: [2011, 2013], trials: 5, rival_trials: 2}
  Heidelberg 2020-25: {record: heidelberg, years: [2020, 2025], trials: 3}

# The long cases on which each setting of the audit is halved and doubled.
sensitivity: [Dublin 2011-13, Heidelberg 2020-25]

# Faults of about two weeks. Both rivals run the first few trials.
cases:
  Melbourne 2019: {record: melbourne, years: [2019, 2019], held_out: true, trials: 6, rival_trials: 2}
  Melbourne 2022: {record: melbourne, years: [2022, 2022], held_out: true, trials: 3, rival_trials: 1}
  Münster 2024-25: {record: muenster, years: [2024, 2025], held_out: true, trials: 3, rival_trials: 1}
  Melbourne 2021: {record: melbourne, years: [2021, 2021], trials: 2}
  Dublin 2011-13: {record: dublin, years: [2011, 2013], trials: 4}
  Heidelberg 2021-23: {record: heidelberg, years: [2021, 2023], trials: 3}

# Records that grow: month by month with every finding confirmed, and every second day with
# two-week faults at twice the rate. `counters` keeps only so many of the fullest.
replay:
  Münster: {record: muenster, years: [2019, 2026], since: 2023-01-01}
live:
  Melbourne 2019: {record: melbourne, years: [2019, 2019], since: 2019-05-01, counters: 30}

# Two years in which counters are made to step, come and go.
growth:
  Münster 2025: {record: muenster, years: [2024, 2025], held_out: true, trials: 20}
  Melbourne 2022: {record: melbourne, years: [2021, 2022], held_out: true, trials: 10}
  Heidelberg 2025: {record: heidelberg, years: [2024, 2025], held_out: true, trials: 20}
  Münster 2022: {record: muenster, years: [2021, 2022], trials: 10}
  Münster 2024: {record: muenster, years: [2023, 2024], trials: 10}
  Dublin 2013: {record: dublin, years: [2012, 2013], trials: 10}
  Heidelberg 2023: {record: heidelberg, years: [2022, 2023], trials: 10}

# How many cities are simulated with each number of counters, to test the interval of growth.
simulated: {8: 150, 20: 150}

# Faults with no verdict, under which the grades are tested. Trials plant short and long ones in turn.
grades:
  Melbourne 2019: {record: melbourne, years: [2019, 2019], held_out: true, trials: 6}
  Münster 2024-25: {record: muenster, years: [2024, 2025], held_out: true, trials: 6}
  Dublin 2012-13: {record: dublin, years: [2012, 2013], trials: 4}
  Heidelberg 2021-23: {record: heidelberg, years: [2021, 2023], trials: 4}

# Short counts that are cut from the `counted` years, and the most `cases` of each length.
expansions:
  Melbourne 2019: {record: melbourne, years: [2019, 2019], counted: [2019], held_out: true, cases: 1500}
  Münster 2024-25: {record: muenster, years: [2023, 2026], counted: [2024, 2025], held_out: true, cases: 1500}
  Heidelberg 2024: {record: heidelberg, years: [2022, 2025], counted: [2024], held_out: true, cases: 1500}
  Dublin 2013: {record: dublin, years: [2012, 2013], counted: [2013], held_out: true, cases: 1500}

# The faults of about two weeks again, with only the daily totals to go by.
daily:
  Melbourne 2019: {record: melbourne, years: [2019, 2019], held_out: true, trials: 6, rival_trials: 6}
  Melbourne 2022: {record: melbourne, years: [2022, 2022], held_out: true, trials: 3, rival_trials: 3}
  Münster 2024-25: {record: muenster, years: [2024, 2025], held_out: true, trials: 4, rival_trials: 4}
  Dublin 2011-13: {record: dublin, years: [2011, 2013], trials: 3, rival_trials: 3}
  Heidelberg 2021-23: {record: heidelberg, years: [2021, 2023], trials: 3, rival_trials: 3}

# The years of each record in which weeks and months are hidden, and how many of each in a role.
hidden: 300
repairs:
  melbourne: {developed_on: [2022], held_out: [2019]}
  dublin: {developed_on: [2012], held_out: [2013]}
  muenster: {developed_on: [2019, 2021, 2022], held_out: [2023, 2024, 2025]}
  heidelberg: {developed_on: [], held_out: [2020, 2021, 2022, 2023, 2024]}

results: docs/results # the tables, and how they were made
pages: [docs/findings.md, docs/audit.md, docs/figures.md] # their generated parts are written again
