version: 1
parameters:
  inputs: points.store
steps:
  - crossovers
  - notebook: monthly_series
    name: series
  - notebook: ar_trend
    parameters:
      inputs: ${series}/series.csv
  - notebook: change_map
    parameters:
      spacing: 3000
      density: 917
