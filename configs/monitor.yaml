defaults:
  - _hydra
  - _self_

run: ??? # the folder of a trained run
state: ??? # the SQLite file that holds all that the monitor knows; it is made if absent

counts: null # a file or a folder
portal: false # read Melbourne's per-minute feed
portal_url: https://data.melbourne.vic.gov.au
follow: false # keep watching
poll_seconds: 60

start: null # a new state's first hour, as 2024-01-31T17:00; by default no earlier than the test split
wait_minutes: 60 # how far the feed must move past an incomplete hour before it is scored
stale_hours: 3 # a feed that ends longer ago is stale

load: 4 # findings that you are willing to review for each counter and year, gaps aside
retrained: false # move the state to this run, if another one wrote it

webhook: null # a URL that is told about findings and incidents
page: null # write the status page here
findings: null # the findings here
export: null # and the cleaned counts here
repair: suspect # what the export replaces; `confirmed` is only what is certain or confirmed

data: # null keeps the run's option; configs/data/files.yaml explains them
  columns: {time: null, hour: null, sensor: null, count: null, direction_1: null, direction_2: null,
            direction: null, class: null, point: null}
  keep_columns: null
  skip_columns: null
  keep_sums: null
  classes: null
  merge: null
  running_totals: null
  crs: null
  code_page: null
  day_first: null
  language: null
  time_format: null
  time_marks: null
  duplicates: null
  omits_zeros: null
  sensors: null
  weather: null
  open_meteo: null # download the weather that the file lacks
  open_meteo_url: null
  events: null
