# Any city, from its own files. docs/data.md gives the formats.
defaults:
  - _common
  - _self_

name: City
timezone: ??? # IANA name, such as Pacific/Auckland
counts: ??? # a file, a folder, or the address of a file or a data set (docs/feeds.md)
sensors: null # a table of the counters' positions, for maps; streets need it

# Needed only where a file cannot speak for itself. An error then names the option.
columns: # headers that are not among the usual ones
  {time: null, hour: null, sensor: null, count: null, direction_1: null, direction_2: null,
   direction: null, class: null, # of a table with a row for each direction, or class of traffic
   id: null, name: null, latitude: null, longitude: null, point: null} # in the location table
sheets: [] # only these worksheets, or files of a folder, hold counts; * stands for anything
rows: [] # only the rows that have these values, such as ['city=Bonn']
keep_columns: [] # only these hold counts; * stands for anything, and a full name overrules all rules
skip_columns: [] # these hold none
keep_sums: false # take sums of other counters, and columns of directions, for counters of their own
classes: [] # the classes of traffic to keep and add up, such as [walker]
merge: [] # names or ids of one counter, which takes the last: [[old, new], ...]
running_totals: null # true takes their differences; false says that rising counts are counts
measured: [] # the publisher's marks of a measured count; any other then marks an estimate
file_timezone: null # the clock that the times are on, such as UTC, whatever the file says
code_page: null # of text that is not Unicode, such as cp1251; by default Windows-1252
day_first: null # whether 01/02/2024 is in February
language: null # of the names of months, such as pl
time_format: null # a strptime pattern
time_marks: start # end: 18:00 stands for the hour from 17:00; service_day: 24:00 starts an hour too
duplicates: error # of two counts for one time take the sum, max, first or last, or call it missing
crs: null # of positions that are not in degrees, such as EPSG:25832
swap_coordinates: false # the location table has latitude and longitude the wrong way round

# The twin, flows and routes need streets: give one of these three.
streets: null # OSM XML, GraphML, GeoJSON, GeoPackage or shapefile
osm_place: null # download the walk network of a named place
osm_bbox: null # or of [west,south,east,north], in degrees
overpass_url: https://overpass-api.de/api
nominatim_url: https://nominatim.openstreetmap.org/

# Any sensor network. docs/networks.md explains these.
values: counts # real takes readings of any size and sign, at their own step
step: null # of real values, such as 5min; by default that of their times
start: null # the first moment of readings that have no times
channel: null # of an array with three axes
test_counts: null # a later file of real values, which is the test split
graph: null # an adjacency matrix, an edge list, GraphML or an EPANET file
labels: null # a file of anomalies' start and end, or the name of a column of zeros and ones
drop_outside_labels: false

places: null # takes the place of those in OSM
events: null
weather: null
open_meteo: false # download the weather, if no file is given
open_meteo_url: https://archive-api.open-meteo.com/v1/archive
