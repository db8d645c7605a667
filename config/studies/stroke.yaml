# yaml-language-server: $schema=../study.schema.json
title: An injection and stroke, where the event can kill
data:
  file: ../../data/simulated-stroke.csv
  simulated: true
  columns: {case: patient, start: first_day, end: planned_end, death: died}
  event_columns: {stroke: [stroke]}
exposures:
  injection:
    start: [first, second]
    windows: {risk: [0, 27]}
calendar:                       # the data count days from the start of the study
  cuts: [183]
variants: [event_dependent_observation, event_dependent_exposure]
report: {layout: pass}          # the headings of a post-authorisation safety study
author:
  rationale: A stroke can kill, which ends observation and rules out later injections.
  event_rules_out_exposure: true
  question: Does the injection raise the rate of stroke in the four weeks after a dose?
  authorisation_holder: There is none, since the injection is simulated.
  investigators: There are none, since this is an example.
  milestones: The data were simulated, and then analysed once.
  discussion: >-
    Strokes that kill cancel later injections and end observation, so the primary analysis is open to
    two biases. The analyses that allow for them are the ones to rely on.
  conclusion: The rate of stroke was raised in the four weeks after an injection.
simulation:                     # the truth behind the example data. Only `sccs simulate` reads it
  cases: 1000
  observation: {start: 1, end: 365}
  exposures:
    injection: {share: 0.9, start: [1, 150], gap: [28, 56]}
  events:
    effects:
      injection: {windows: {risk: 2}}
  violations:
    death: {share: 0.4, days: {min: 1, mean_wait: 25}}
