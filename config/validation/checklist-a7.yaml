# yaml-language-server: $schema=../study.schema.json
title: "An age effect is left out"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, start: start, end: end, event: event}
exposures:
  vaccine:
    start: dose
    windows: {risk: [0, 27]}
seed: 37
simulation:
  cases: 3000
  observation: {start: 1, end: 365}
  exposures:
    vaccine: {start: [1, 120]}
  events:
    rate: 0.1
    age: {curve: {1: 2, 365: 1}}
    effects:
      vaccine: {windows: {risk: 2}}
validation:
  description: >-
    The rate halves over the year, exposure comes early, and the model has no term for age.
  replicates: 250
  criteria:
    - {measure: bias, min: 0.17, max: 0.23}
    - {measure: concern, item: A7, min: 0.9}
