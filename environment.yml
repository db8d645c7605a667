# The conda route, with Quarto: `conda env create --file environment.yml`, in the checkout.
name: sccs-core
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - quarto>=1.6
  - pip
  - pip:
      - --requirement requirements.txt
      - --editable .
