# yaml-language-server: $schema=../study.schema.json
title: "Two types, two doses and recurrent events"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, start: start, end: end, event: event, event_type: type}
exposures:
  vaccine:
    start: [dose1, dose2]
    windows: {pre: [-14, -1], risk: [0, 27]}
age:
  cuts: [91, 181, 271]
seed: 12
simulation:
  cases: 1000
  observation: {start: [1, 30], end: [330, 365]}
  exposures:
    vaccine: {share: [0.9, 0.8], start: {min: 20, mean_wait: 80}, gap: [21, 60]}
  types:
    affected:
      rate: 0.2
      age: {groups: [1, 2, 1.5, 0.7]}
      effects:
        vaccine: {windows: {risk: 3}}
    unaffected: {rate: 0.3}
validation:
  description: >-
    Every assumption holds. The doses' windows overlap, and the vaccine and age act on one type only.
  criteria:
    - {measure: bias, within: 0.05}
    - {measure: coverage, min: 0.92, max: 0.98}
    - {measure: bias, window: pre, within: 0.05}
