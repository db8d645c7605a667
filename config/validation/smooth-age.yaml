# yaml-language-server: $schema=../study.schema.json
title: "A falling baseline, with early exposure"
data:
  file: simulated.csv           # held in memory, and never written
  simulated: true
  columns: {case: case, start: start, end: end, event: event}
exposures:
  exposure:
    start: exposed
    windows: {risk: [0, 49]}
variants: [smooth_age, semiparametric]
seed: 14
simulation:
  cases: 100
  observation: {start: 1, end: 500}
  exposures:
    exposure: {start: {min: 1, mean_wait: 50}}
  events:
    age:                        # 5 exp(-0.003 t) + 2
      curve: {1: 6.985, 50: 6.304, 100: 5.704, 150: 5.188, 200: 4.744, 300: 4.033, 400: 3.506, 500: 3.116}
    effects:
      exposure: {windows: {risk: 2}}
validation:
  description: >-
    After Ghebremichael-Weldeselassie's thesis (Open University, 2014). Exposure comes when the
    baseline is highest, so the primary analysis, which leaves age out, must be biased.
  criteria:
    - {measure: median_bias, min: 0.2}
    - {measure: median_bias, analysis: smooth_age, within: 0.06}
    - {measure: coverage, analysis: smooth_age, min: 0.92, max: 0.98}
    - {measure: median_bias, analysis: semiparametric, within: 0.06}
    - {measure: coverage, analysis: semiparametric, min: 0.92, max: 0.98}
