defaults:
  - _hydra
  - _self_

run: ??? # the folder of any run whose city has streets
budget: 5 # new counters
objective: flows # lower the flows' uncertainty; hidden, what could be hidden in today's counters; or close balances

start: null # these four are as for pedtwin flows
end: null
short_counts: null
short_sensors: null

out: null # a .gpkg or .geojson of the streets
map: null # a .png
