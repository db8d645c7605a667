# yaml-language-server: $schema=../study.schema.json
title: "Events rule out exposure"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, start: start, end: end, event: event}
exposures:
  vaccine:
    start: dose
    windows: {risk: [0, 27]}
author: {event_rules_out_exposure: false}
seed: 32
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
    contraindication: 0.23
validation:
  description: >-
    An event rules out the dose in 23% of cases, and the author wrongly states that none does.
  replicates: 250
  criteria:
    - {measure: bias, min: 0.17, max: 0.23}
    - {measure: concern, item: A2, min: 0.9}
