# yaml-language-server: $schema=../study.schema.json
title: "A competing event in 10% of people, mostly women"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, start: start, end: end, event: event}
exposures:
  exposure:
    start: exposed
    windows: {risk: [0, 19]}
age:
  cuts: [151, 301, 451, 601]
analyses:
  age-by-sex: {age: {by: [sex]}}
seed: 6
simulation:
  people: 20000
  observation: {start: 1, end: 730}
  covariates:
    sex: {F: 0.5, M: 0.5}
  events:
    share: 0.01
    age: {groups: [1, 2, 5, 3, 2]}
    effects:
      exposure: {windows: {risk: 4}}
  violations:
    competing_event:
      share: 0.1
      age: {groups: [1, 2, 5, 3, 2]}
      covariates:
        sex: {F: 7, M: 3}
validation:
  description: >-
    The second study of Ghebremichael-Weldeselassie and others (2017): as the first, with 70% of the
    competing events in women. We take women to be half of the people. The paper has age by sex move
    the exposure's bias by about 0.001.
  criteria:
    - {measure: bias, analysis: age-by-sex, against: primary, within: 0.01}
