# yaml-language-server: $schema=../study.schema.json
title: "A competing event in 10% of people"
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
seed: 2
simulation:
  people: 20000
  observation: {start: 1, end: 730}
  events:
    share: 0.01
    age: {groups: [1, 2, 5, 3, 2]}
    effects:
      exposure: {windows: {risk: 4}}
  violations:
    competing_event:
      share: 0.1
      age: {groups: [1, 2, 5, 3, 2]}
validation:
  description: >-
    The first study of Ghebremichael-Weldeselassie, Whitaker, Douglas, Smeeth and Farrington (2017),
    Computational Statistics & Data Analysis 113, 64-72. Of 20,000 people, 1% have the event, unless
    the competing event comes first. The exposure does not affect the competing event.
  criteria:
    - {measure: cases, published: 190.4, within: 2}
    - {measure: bias, published: -0.03, within: 0.07}
    - {measure: mse, published: 0.06}
    - {measure: bias, exposure: age, window: 301 to 450 days, published: -0.01, within: 0.07}
    - {measure: bias, exposure: age, window: 451 to 600 days, published: -0.05, within: 0.07}
    - {measure: bias, exposure: age, window: from 601 days, published: -0.08, within: 0.07}
