# yaml-language-server: $schema=../study.schema.json
title: "Sound, with one dose"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, start: start, end: end, event: event}
exposures:
  vaccine:
    start: dose
    windows: {risk: [0, 27]}
author: {event_rules_out_exposure: false}
seed: 30
simulation:
  cases: 3000
  observation: {start: 1, end: 365}
  exposures:
    vaccine: {start: [1, 365]}
  events:
    rate: 0.1
    effects:
      vaccine: {windows: {risk: 2}}
validation:
  description: >-
    The design of the studies with a planted violation, with a dose on any day. Every assumption
    holds.
  replicates: 250
  criteria:
    - {measure: bias, within: 0.05}
    - {measure: concern, item: A1, max: 0.1}
    - {measure: concern, item: A2, max: 0.1}
    - {measure: concern, item: A3, max: 0.1}
    - {measure: concern, item: A4, max: 0.1}
    - {measure: concern, item: A5, max: 0.1}
    - {measure: concern, item: A7, max: 0.1}
