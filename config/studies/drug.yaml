# yaml-language-server: $schema=../study.schema.json
title: A sedative and falls in older people
data:
  file: ../../data/simulated-drug-people.csv
  simulated: true
  columns:
    {case: patient, birth: born, start: registered, end: left, event: date, event_type: diagnosis}
  blank_end: open               # still registered: observed to the study's end
  event_table:
    file: ../../data/simulated-drug-diagnoses.csv
  event_codes:
    fall: [FALL*]
exposures:
  sedative:
    table:
      file: ../../data/simulated-drug-dispensings.csv
    code: product
    codes: [SED10, SED20]
    start: dispensed
    dispensings:
      duration: days_supply
      when_missing: assume
      assumed_days: 28
      stockpile: true
      gap: 14
    clip_at_end: true           # a short episode cuts its first weeks short
    windows:
      pre: [-30, -1]
      first 2 weeks: [0, 13]
      later treatment: [14, end]
      washout: [end+1, end+30]
population:
  study_start: 2016-01-01
  study_end: 2021-12-31
  min_age: 65 years
  naive_period: 180 days
age:
  unit: years
  cuts: [70, 75, 80, 85]
season:
  cuts: [Mar, Jun, Sep, Dec]
simulation:                     # the truth behind the example data. Only `sccs simulate` reads it
  people: 900
  birth: [1928-01-01, 1953-12-31]
  observation:
    start: [2014-01-01, 2016-12-31]
    end: {min: 2017-07-01, mean_wait: 3000, max: 2021-12-31}
  exposures:
    sedative:
      start: {min: 2015-01-01, mean_wait: 750}
      episodes: 6
      duration: {min: 1, mean_wait: 80}
      gap: {min: 90, mean_wait: 1100}
  events:
    rate: 0.08
    age: {groups: [1, 1.3, 1.7, 2.2, 2.9]}
    season: {groups: [1, 1, 1, 1.5]}
    effects:
      sedative: {windows: {first 2 weeks: 3.5, later treatment: 1.8, washout: 1.2}}
