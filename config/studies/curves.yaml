# yaml-language-server: $schema=../study.schema.json
title: A vaccine and two reactions, with smooth curves
data:
  file: ../../data/simulated-curves.csv
  simulated: true
  columns: {case: child, start: first_day, end: last_day, event: onset, event_type: reaction}
exposures:
  vaccine:
    start: [dose1, dose2]
    windows:
      weeks 1 and 2: [0, 13]
      weeks 3 to 6: [14, 41]
age:
  cuts: [456, 547, 638]
variants: [smooth_exposure, smooth_age, semiparametric, smooth_both]
author:
  question: How do the rates of fever and of rash change in the six weeks after a dose?
simulation:                     # the truth behind the example data. Only `sccs simulate` reads it
  cases: 1500
  observation: {start: 365, end: 730}
  exposures:
    vaccine: {share: [0.95, 0.9], start: {min: 370, mean_wait: 70, shape: 2}, gap: [45, 120]}
  types:
    fever:
      age: {curve: {365: 1, 480: 1.6, 730: 0.7}}
      effects:
        vaccine: {curve: {0: 1, 9: 5, 18: 1.2, 25: 1}}
    rash:
      age: {curve: {365: 1.5, 550: 1, 730: 0.9}}
      effects:
        vaccine: {curve: {0: 1, 10: 1.2, 24: 3, 41: 1}}
