defaults:
  - _hydra
  - _self_

run: ??? # the folder of any run whose city has streets
start: null # a local day or time; by default the start of the test split
end: null # the last day, or the time at which to stop; by default the end of the test split

short_counts: null # a file of hourly counts from counters that were lent for a day or a week
short_sensors: null # their positions, if data.sensors lacks them

out: flows.gpkg # or .geojson
map: null # a .png of the flows, and of where they are guesses
