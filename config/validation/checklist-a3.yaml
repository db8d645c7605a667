# yaml-language-server: $schema=../study.schema.json
title: "Events raise mortality"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, start: start, end: end, event: event, death: died}
exposures:
  vaccine:
    start: dose
    windows: {risk: [0, 27]}
seed: 33
simulation:
  cases: 3000
  observation: {start: 1, end: 365}
  exposures:
    vaccine: {start: [1, 120]}
  events:
    rate: 0.1
    effects:
      vaccine: {windows: {risk: 2}}
  violations:
    death: {share: 0.27, days: {min: 1, mean_wait: 30}}
validation:
  description: >-
    Death follows 27% of the events, on average a month later.
  replicates: 250
  criteria:
    - {measure: bias, min: -0.23, max: -0.17}
    - {measure: concern, item: A3, min: 0.9}
