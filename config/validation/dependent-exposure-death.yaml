# yaml-language-server: $schema=../study.schema.json
title: "Death as the event, with a 7-day window"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, start: start, end: end, event: event, death: died}
exposures:
  vaccine:
    start: [dose1, dose2]
    windows: {risk: [0, 6]}
population: {follow_up: planned}
age:
  cuts: [92, 183, 274]
variants: [event_dependent_exposure]
seed: 17
simulation:
  cases: 1000
  observation: {start: 1, end: 365}
  exposures:
    vaccine: {share: 0.9, start: [1, 280], gap: [21, 56]}
  events:
    age: {groups: [1, 1.2, 1.5, 1.8]}
    effects:
      vaccine: {windows: {risk: 3}}
  violations:
    death: {share: 1}
validation:
  description: Every case dies on the day of the event, and is observed to the planned end.
  criteria:
    - {measure: bias, min: 0.1}
    - {measure: bias, analysis: event_dependent_exposure, within: 0.05}
    - {measure: coverage, analysis: event_dependent_exposure, min: 0.92, max: 0.98}
