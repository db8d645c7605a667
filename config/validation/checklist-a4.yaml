# yaml-language-server: $schema=../study.schema.json
title: "Observation is cut at the event"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, start: start, end: end, event: event, ended_early: cut}
exposures:
  vaccine:
    start: dose
    windows: {risk: [0, 27]}
seed: 34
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
    death: {share: 0.28}
validation:
  description: >-
    Observation ends on the day of the event for 28% of the events.
  replicates: 250
  criteria:
    - {measure: bias, min: -0.23, max: -0.17}
    - {measure: concern, item: A4, min: 0.9}
