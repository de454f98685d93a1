defaults:
  - _hydra
  - _self_

audit: null # the folder of a city's audit, whose record and files are kept up to date
run: null # the folder of a trained run, which adds hourly alarms
state: null # with a run and no audit: the SQLite file that holds the record; it is made if absent

counts: null # a file, a folder, or the address of a file or a data set (docs/feeds.md)
portal: false # read Melbourne's per-minute feed; it is reported to empty each night, so add follow=true
portal_url: https://data.melbourne.vic.gov.au
follow: false # keep watching
poll_seconds: 60

start: null # a new state's first hour, as 2024-01-31T17:00; by default no earlier than the test split
wait_minutes: 60 # how far the feed must move past an incomplete hour before it is scored
stale_hours: 3 # a feed that ends longer ago is stale

load: null # findings to review for each counter and year, gaps aside; by default the record's, or 4
retrained: false # move the state to this run, if another one wrote it

webhook: null # a URL that is told about findings and incidents
webhook_format: null # json, slack, teams, discord or google_chat; by default the URL's host decides
page: null # write the status page here; with audit=, by default to status.html in its folder
findings: null # the findings here
export: null # and the cleaned counts here
repair: suspect # what the export replaces; `confirmed` is only what is certain or confirmed

data: # null keeps the audit's or the run's option; configs/data/files.yaml explains them
  columns: {time: null, hour: null, sensor: null, count: null, direction_1: null, direction_2: null,
            direction: null, class: null, point: null}
  sheets: null
  rows: null
  measured: null
  file_timezone: null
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
