# conda env create -f environment.yml && conda activate firnline
name: firnline
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - make
  - jupyterlab
  - papermill
  - numpy
  - scipy
  - pandas
  - matplotlib
  - cartopy
  - statsmodels
  - nbval
  - pip:
      - --editable .[test]
