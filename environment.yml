name: fractional-epidemics
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - ipykernel==7.4.0
      - ipywidgets==8.1.9
      - jupyterlab==4.7.0
      - matplotlib==3.11.2
      - nbval==0.11.0
      - numpy==2.4.6
      - pandas==3.1.2
      - papermill==2.7.0
      - scipy==1.17.1
      - sympy==1.14.0
      - tqdm==4.70.2
      - xarray==2026.9.0
      - -e .
