# yaml-language-server: $schema=../study.schema.json
title: "Power when half are exposed"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, start: start, end: end, event: event}
exposures:
  exposure:
    start: exposed
    windows: {risk: [0, 41]}
inference: {interval: profile}  # the likelihood ratio test, which the formula is for
analyses:
  wald: {inference: {interval: wald}}
seed: 10
simulation:
  cases: 452
  observation: {start: 366, end: 730}
  exposures:
    exposure: {share: 0.5, start: [366, 689]}
  events:
    effects:
      exposure: {windows: {risk: 1.8}}
validation:
  description: >-
    Half of the population is exposed, and 90% power is asked for. The number of cases is the answer of:
    sccs samplesize --ri 1.8 --risk-days 42 --observation 366 730 --exposed 0.5 --power 0.9
  replicates: 1000
  criteria:
    - {measure: power, min: 0.85, max: 0.95}
