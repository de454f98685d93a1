# Melbourne's counts from 2019 to October 2022.
defaults:
  - files
  - _self_

name: Melbourne
timezone: Australia/Melbourne
holidays: AU-VIC
counted: pedestrians

dir: data/melbourne
counts: ${.dir}/counts.csv.gz
sensors: ${.dir}/sensors.csv
streets: ${.dir}/streets.geojson
places: ${.dir}/places.geojson
weather: ${.dir}/weather.csv.gz

download: true # fetch those of these files that are absent altogether, into the cache
portal_url: https://data.melbourne.vic.gov.au
monthly_url: https://www.pedestrian.melbourne.vic.gov.au/datadownload

splits:
  train: [2019-01-01, 2022-01-31]
  validation: [2022-02-01, 2022-02-28]
  calibration: [2022-03-01, 2022-05-31]
  test: [2022-06-01, 2022-10-31]
  excluded: [2020-03-16, 2021-10-21] # the pandemic
