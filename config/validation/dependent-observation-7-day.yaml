# yaml-language-server: $schema=../study.schema.json
title: "Early deaths after the event, with a 7-day window"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, start: start, end: end, event: event, death: died}
exposures:
  vaccine:
    start: dose
    windows: {risk: [0, 6]}
variants: [event_dependent_observation]
seed: 18
simulation:
  cases: 1000
  observation: {start: 1, end: 365}
  exposures:
    vaccine: {start: [1, 120]}
  events:
    effects:
      vaccine: {windows: {risk: 3}}
  violations:
    death: {share: 0.5, days: {min: 1, mean_wait: 20}}
validation:
  description: >-
    Half of the cases die within weeks, so their events fall late in what is observed of them.
    Exposure comes early, so the standard model must be biased downwards.
  criteria:
    - {measure: bias, max: -0.1}
    - {measure: bias, analysis: event_dependent_observation, within: 0.05}
    - {measure: coverage, analysis: event_dependent_observation, min: 0.92, max: 0.98}
