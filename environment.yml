# The conda route, with Quarto: `conda env create --file environment.yml`, in the checkout.
name: sccs-core
channels:
  - conda-forge
dependencies:
  # requirements.txt was pinned under this version. Not all of its pins have wheels for the newest.
  - python=3.11
  - quarto>=1.6
  - pip
  - pip:
      - --requirement requirements.txt
      - --editable .
