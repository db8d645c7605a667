# yaml-language-server: $schema=../study.schema.json
title: "Events delay exposure"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, start: start, end: end, event: event}
exposures:
  vaccine:
    start: dose
    windows: {risk: [0, 27]}
seed: 31
simulation:
  cases: 3000
  observation: {start: 1, end: 365}
  exposures:
    vaccine: {start: [181, 365]}
  events:
    rate: 0.1
    effects:
      vaccine: {windows: {risk: 2}}
  violations:
    delayed_exposure: {share: 0.5, days: 145}
validation:
  description: >-
    Half of the events put off a dose that is due within 145 days by that long. Doses that move
    beyond the end of observation take baseline events out of the comparison.
  replicates: 250
  criteria:
    - {measure: bias, min: 0.17, max: 0.23}
    - {measure: concern, item: A1, min: 0.9}
