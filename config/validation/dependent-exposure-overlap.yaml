# yaml-language-server: $schema=../study.schema.json
title: "An event that rules out later doses, whose windows overlap"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, start: start, end: end, event: event}
exposures:
  vaccine:
    start: [dose1, dose2, dose3]
    windows: {risk: [0, 41]}
population: {follow_up: planned}
age:
  cuts: [92, 183, 274]
variants: [event_dependent_exposure]
seed: 16
simulation:
  cases: 1000
  observation: {start: 1, end: 365}
  exposures:
    vaccine: {share: 0.9, start: [1, 200], gap: [21, 35]}
  events:
    age: {groups: [1, 1.5, 1.2, 0.8]}
    effects:
      vaccine: {windows: {risk: 2}}
  violations: {contraindication: 1}
validation:
  description: Each dose comes before the last one's window ends, and none follows an event.
  criteria:
    - {measure: bias, min: 0.1}
    - {measure: bias, analysis: event_dependent_exposure, within: 0.05}
    - {measure: coverage, analysis: event_dependent_exposure, min: 0.92, max: 0.98}
