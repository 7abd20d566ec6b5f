# Subglacial Lake Mercer, West Antarctica: ten years of ESA CryoSat-2 heights, as published by Siegfried and
# Fricker (2021). To download them and run this:
#
#   firnline studies lake_mercer
version: 1

parameters:
  inputs: Siegfried2021-GRL/data/cs2/baseline_d/SubglacialLakeMercer/*_cs2_SINL2_*.txt
  columns: [x, y, h, time, backscatter, quality, peakiness, tide_1, tide_2, ascending]
  crs: EPSG:3031
  time_units: seconds since 2000-01-01

steps:
  - notebook: crossovers
  - notebook: noise_map
  - notebook: monthly_series
    parameters:
      region: &lake Siegfried2021-GRL/data/outlines/xy/SubglacialLakeMercer.xy
  - notebook: seasonal_change
    parameters:
      region: *lake
  - notebook: ar_trend
    parameters:
      inputs: ${monthly_series}/series.csv
  - notebook: change_map  # while the lake drained
    parameters:
      start: 2012-07
      end: 2014-06
      basins: *lake
