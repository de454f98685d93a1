# Any city, from its own files. docs/data.md gives the formats.
defaults:
  - _common
  - _self_

name: City
timezone: ??? # IANA name, such as Pacific/Auckland
counts: ??? # a file or a folder
sensors: null # a table of the counters' positions, for maps; streets need it

# Needed only where a file cannot speak for itself. An error then names the option.
columns: # headers that are not among the usual ones
  {time: null, hour: null, sensor: null, count: null, direction_1: null, direction_2: null,
   id: null, name: null, latitude: null, longitude: null} # these four are in the location table
code_page: null # of text that is not Unicode, such as cp1251; by default Windows-1252
day_first: null # whether 01/02/2024 is in February
time_format: null # a strptime pattern
time_marks: start # or end: 18:00 then stands for the hour from 17:00
duplicates: error # of two counts for one time take the sum, max, first or last, or call it missing
swap_coordinates: false # the location table has latitude and longitude the wrong way round

# The twin, flows and routes need streets: give one of these three.
streets: null # OSM XML, GraphML, GeoJSON, GeoPackage or shapefile
osm_place: null # download the walk network of a named place
osm_bbox: null # or of [west,south,east,north], in degrees
overpass_url: https://overpass-api.de/api
nominatim_url: https://nominatim.openstreetmap.org/

places: null # takes the place of those in OSM
events: null
weather: null
open_meteo: false # download the weather, if no file is given
open_meteo_url: https://archive-api.open-meteo.com/v1/archive
