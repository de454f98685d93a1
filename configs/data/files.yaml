# Any city, from its own files. docs/data.md gives the formats.
defaults:
  - _common
  - _self_

name: City
timezone: ??? # IANA name, such as Pacific/Auckland
counts: ???
sensors: ???
time_format: null # strptime pattern, for counts whose times are not written year first

# Give one of these three.
streets: null # OSM XML, GraphML, GeoJSON, GeoPackage or shapefile
osm_place: null # download the walk network of a named place
osm_bbox: null # or of [west,south,east,north], in degrees
overpass_url: https://overpass-api.de/api
nominatim_url: https://nominatim.openstreetmap.org/

places: null # takes the place of those in OSM
weather: null
events: null
