# yaml-language-server: $schema=../study.schema.json
title: "Power when everyone is exposed"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, start: start, end: end, event: event}
exposures:
  exposure:
    start: exposed
    windows: {risk: [0, 20]}
inference: {interval: profile}  # the likelihood ratio test, which the formula is for
analyses:
  wald: {inference: {interval: wald}}
seed: 9
simulation:
  cases: 110
  observation: {start: 366, end: 730}
  exposures:
    exposure: {start: [366, 710]}
  events:
    effects:
      exposure: {windows: {risk: 2.5}}
validation:
  description: >-
    Everyone is exposed, age has no effect, and 80% power is asked for. The number of cases is the answer of:
    sccs samplesize --ri 2.5 --risk-days 21 --observation 366 730
  replicates: 1000
  criteria:
    - {measure: power, min: 0.75, max: 0.85}
