# yaml-language-server: $schema=../study.schema.json
# A study from raw tables. They and their true effects come from scripts/simulate_drug_example.py.
title: A sedative and falls in older people
data:
  file: ../../data/simulated-drug/patients.csv
  simulated: true
  join: [{file: ../../data/simulated-drug/practices.csv, by: practice}]
  derive:
    entry: greatest(registered, reliable_from)
    exit: least("left", last_collected)       # a blank is skipped: the patient has not left
  where: acceptable = 1
  event_table: {file: ../../data/simulated-drug/diagnoses.csv}
  columns:
    case: patient
    birth: born
    start: entry
    end: exit
    event: date
    event_type: [diagnosis_1, diagnosis_2]
  event_codes:
    fall: [W0*, W1*]
  exclude_faults: [event_outside_observation]   # from before a practice's records are reliable
exposures:
  sedative:
    table:
      file: ../../data/simulated-drug/prescriptions.csv
      join: [{file: ../../data/simulated-drug/products.csv, by: product}]
      derive:
        supply: quantity / nullif(daily_dose, 0)
      where: drug_class = 'sedative'
    start: issued
    dispensings:
      duration: supply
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
  opioid:
    role: adjuster              # in the model, and no finding
    table: {file: ../../data/simulated-drug/prescriptions.csv}
    code: product
    codes: ["0230"]
    start: issued
    windows: {4 weeks: [0, 27]}
population:
  study_start: 2016-01-01
  study_end: 2021-12-31
  min_age: 65 years
  naive_period: 180 days
  unobserved:
    hospital stays:             # a fall in hospital does not reach these records
      table: {file: ../../data/simulated-drug/hospital_stays.csv}
      start: admitted
      end: discharged
age:
  unit: years
  cuts: [70, 75, 80, 85]
season:
  cuts: [Mar, Jun, Sep, Dec]
secondary:
  any_treatment:
    merge_windows: {treatment: [first 2 weeks, later treatment]}
