defaults:
  - _hydra
  - _self_

# With only one of these two, the site log and the frozen years are listed.
audit: null # an audit's folder
state: null # or a monitor's SQLite file

kind: null # closure, event, school_holidays, replaced, moved or manual_count
sensor: null # a counter's id or name; without one, the entry is about the whole city
start: null # a local day or time, such as 2024-01-31T17:00
end: null # a day with no time is included
count: null # the people who were counted by hand, for a manual_count
note: ""
author: null # by default the user who runs this

file: null # or a table with the columns kind, sensor, start, end, count and note
remove: null # or the id of an entry to take back
