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
