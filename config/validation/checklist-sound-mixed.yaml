# yaml-language-server: $schema=../study.schema.json
title: "Sound, with two types, two doses and a drug"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, birth: born, start: start, end: end, event: event, event_type: type}
exposures:
  vaccine:
    start: [dose1, dose2]
    windows: {pre: [-14, -1], risk: [0, 27]}
  drug:
    start: started
    end: stopped
    windows: {treated: [0, end]}
age:
  cuts: [91, 181, 271]
author: {event_rules_out_exposure: false}
seed: 38
simulation:
  cases: 3000
  birth: [2020-01-01, 2020-12-31]
  observation: {start: [1, 30], end: [270, 365]}
  exposures:
    vaccine: {share: [0.9, 0.8], start: {min: 40, mean_wait: 60}, gap: [21, 60]}
    drug: {share: 0.5, duration: [14, 120]}
  events:
    rate: 0.2
  types:
    affected:
      age: {groups: [1, 2, 1.5, 0.7]}
      effects:
        vaccine: {windows: {risk: 3}}
        drug: {windows: {treated: 2}}
    unaffected: {}
validation:
  description: >-
    Every assumption holds. An item takes the worst answer of each type, exposure and time scale, so
    it has many chances of a false alarm.
  replicates: 250
  criteria:
    - {measure: bias, within: 0.05}
    - {measure: concern, item: A1, max: 0.1}
    - {measure: concern, item: A2, max: 0.1}
    - {measure: concern, item: A3, max: 0.1}
    - {measure: concern, item: A4, max: 0.1}
    - {measure: concern, item: A5, max: 0.1}
    - {measure: concern, item: A7, max: 0.1}
