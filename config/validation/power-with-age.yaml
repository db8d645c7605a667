# yaml-language-server: $schema=../study.schema.json
title: "Power with an age effect"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, start: start, end: end, event: event}
exposures:
  exposure:
    start: exposed
    windows: {risk: [0, 20]}
age:
  cuts: [457, 548, 639]
inference: {interval: profile}  # the likelihood ratio test, which the formula is for
analyses:
  wald: {inference: {interval: wald}}
seed: 11
simulation:
  cases: 146
  observation: {start: 366, end: 730}
  exposures:
    exposure: {share: 0.9, start: {min: 366, mean_wait: 100, max: 710}}
  events:
    age: {groups: [1, 1.2, 1.6, 2]}
    effects:
      exposure: {windows: {risk: 2.5}}
validation:
  description: >-
    Exposure comes early, the rate doubles with age, and 80% power is asked for.
    The number of cases is the answer of:
    sccs samplesize --ri 2.5 --risk-days 21 --observation 366 730 --age-cuts 457,548,639
    --age-effects 1.2,1.6,2 --exposed 0.538,0.216,0.087,0.059
  replicates: 1000
  criteria:
    - {measure: power, min: 0.75, max: 0.85}
