defaults:
  - _hydra
  - _self_

run: ??? # the folder of any run whose city has streets
budget: 5 # new counters
objective: flows # lower the flows' uncertainty; or hidden, for what could be hidden in today's counters

start: null # these four are as for pedtwin flows
end: null
short_counts: null
short_sensors: null

out: null # a .gpkg or .geojson of the streets
map: null # a .png
