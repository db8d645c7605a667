# yaml-language-server: $schema=../study.schema.json
title: "Events come in clusters"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, start: start, end: end, event: event}
exposures:
  vaccine:
    start: dose
    windows: {risk: [0, 27]}
seed: 35
simulation:
  cases: 3000
  observation: {start: 1, end: 365}
  exposures:
    vaccine: {start: [1, 365]}
  events:
    rate: 0.1
    effects:
      vaccine: {windows: {risk: 2}}
  violations:
    recurrence: {share: 0.2, days: [1, 14]}
validation:
  description: >-
    A fifth of the events bring on another within two weeks, so the intervals are too narrow.
  replicates: 250
  criteria:
    - {measure: coverage, min: 0.85, max: 0.9}
    - {measure: concern, item: A5, min: 0.9}
