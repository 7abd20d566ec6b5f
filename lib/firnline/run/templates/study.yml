# A firnline study. Run it with: firnline run study.yml -o reports
# Paths start from this file's folder, and a notebook beside this file is used instead of the built-in one.
version: 1

# Parameters for every step that has them. `firnline list NOTEBOOK` shows what there is to set.
# With no inputs, each notebook simulates a survey.
parameters:
  # inputs: my_data/*.csv
  # region: {west: 60, south: -72, east: 80, north: -67}  # or an outline file

steps:
  - notebook: crossovers
    parameters:
      min_angle: 5
  - notebook: monthly_series
  - notebook: ar_trend
    parameters:
      inputs: ${monthly_series}/series.csv  # an earlier step's product
