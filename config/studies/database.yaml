# yaml-language-server: $schema=../study.schema.json
title: A painkiller and three outcomes, with negative controls
data:
  database: ../../data/simulated-omop   # tables of the OMOP common data model
  simulated: true
  outcomes:                             # label: concepts. These numbers are made up
    stomach bleed: 2000000101
    kidney injury: 2000000102
    heart attack: 2000000103
    ingrown nail: 2000000201
    earwax: 2000000202
    verruca: 2000000203
    stye: 2000000204
    hay fever: 2000000205
    acne: 2000000206
    cold sore: 2000000207
    dandruff: 2000000208
    ringworm: 2000000209
    cataract: 2000000210
    insect bite: 2000000211
    sunburn: 2000000212
exposures:
  painkiller:
    concepts: 2000000001
    windows: {pre: [-30, -1], treated: [1, end]}
    overlap: ohdsi
pairs:                                  # each has a model of its own
  - outcomes: [stomach bleed, kidney injury, heart attack]
  - true_ri: 1                          # all other pairs are negative controls
# pair_reports: [{outcomes: stomach bleed}]   # a whole report for this pair, which takes longer
age:
  unit: years
  cuts: [60, 70]
simulation:                             # the truth behind the example data. Only `sccs simulate` reads it
  people: 600
  birth: [1940-01-01, 1965-12-31]
  observation: {start: [2015-01-01, 2015-12-31], end: [2019-01-01, 2019-12-31]}
  exposures:
    painkiller: {episodes: 3, duration: [60, 200], gap: [100, 400]}
  events:                               # people on treatment see a doctor more, so more is recorded
    rate: 0.1
    age: {groups: [1, 1.2, 1.5]}
    effects: {painkiller: {windows: {treated: 1.2}}}
  types:                                # with that bias, the true ratios are 2.5, 1.5 and 1
    stomach bleed: {effects: {painkiller: {windows: {treated: 3}}}}
    kidney injury: {effects: {painkiller: {windows: {treated: 1.8}}}}
