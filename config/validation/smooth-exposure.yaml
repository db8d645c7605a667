# yaml-language-server: $schema=../study.schema.json
title: "A peaked risk after each of two doses"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, start: start, end: end, event: event}
exposures:
  vaccine:
    start: [dose1, dose2]
    windows: {early: [0, 6], peak: [7, 13], late: [14, 42]}
age:
  cuts: [92, 183, 274]
variants: [smooth_exposure, smooth_both]
seed: 15
simulation:
  cases: 500
  observation: {start: 1, end: 365}
  exposures:
    vaccine: {start: [20, 220], gap: [28, 70]}
  events:
    age: {curve: {1: 1, 180: 1.6, 365: 1.2}}
    effects:
      vaccine: {curve: {0: 1.2, 5: 2.8, 10: 5, 15: 2.8, 20: 1.2, 25: 1, 42: 1}}
validation:
  description: >-
    The doses' windows overlap for some. Smoothing flattens the peak, and the band has to hold it
    all the same.
  replicates: 1000
  criteria:
    - {measure: coverage, analysis: smooth_exposure, window: curve on all days, min: 0.93}
    - {measure: coverage, analysis: smooth_both, window: curve on all days, min: 0.93}
    - {measure: coverage, analysis: smooth_exposure, window: curve at its peak, min: 0.9}
    - {measure: coverage, analysis: smooth_both, window: curve at its peak, min: 0.9}
    - {measure: coverage, analysis: smooth_exposure, window: peak, min: 0.9}
    - {measure: coverage, analysis: smooth_both, window: peak, min: 0.9}
