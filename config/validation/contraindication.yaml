# yaml-language-server: $schema=../study.schema.json
title: "An event that rules out the exposure"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, start: start, end: end, event: event}
exposures:
  vaccine:
    start: dose
    windows: {risk: [0, 27]}
population: {follow_up: planned}
variants: [from_exposure]
seed: 13
simulation:
  cases: 1000
  observation: {start: 1, end: 365}
  exposures:
    vaccine: {start: [1, 240]}
  events:
    effects:
      vaccine: {windows: {risk: 2}}
  violations: {contraindication: 1}
validation:
  description: >-
    Nobody is vaccinated after an event. That must bias the standard model upwards, and observing
    from the one dose onwards must remove the bias.
  criteria:
    - {measure: bias, min: 0.2}
    - {measure: bias, analysis: from_exposure, within: 0.05}
    - {measure: coverage, analysis: from_exposure, min: 0.92, max: 0.98}
