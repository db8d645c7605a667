# yaml-language-server: $schema=../study.schema.json
title: A two-dose vaccine and seizures, by type
data:
  file: ../../data/simulated-vaccine.csv
  simulated: true
  columns: {case: child, start: first_day, end: last_day, event: seizure_day, event_type: type}
  event_types: {1: febrile seizure, 2: afebrile seizure}
exposures:
  vaccine:
    start: [dose1, dose2]
    windows:                    # days from each dose, both ends included
      pre: [-14, -1]
      week 1: [0, 6]
      week 2: [7, 13]
age:
  cuts: [426, 487, 548, 609, 670]   # the first day of each later group
analyses:                       # each is the study with these changes
  first_events: {events: first}
denominators:                   # the population that the cases came from
  people: 9000
  doses: {vaccine: [8550, 7695]}
author:                         # what only the author can say. The report prints it as typed
  question: Does the vaccine raise the rate of seizures in the two weeks after a dose?
  purpose: confirmatory
  ascertainment: Seizures and doses were simulated apart, so neither affects the other's record.
  windows: A fever after this kind of vaccine is most likely in the second week.
  event_rules_out_exposure: false
simulation:                     # the truth behind the example data. Only `sccs simulate` reads it
  people: 9000
  observation:
    start: {min: 365, mean_wait: 12, shape: 0.1, max: 485}   # most from their first birthday
    end: {min: 610, mean_wait: 540, max: 730}                # most to their second
  exposures:
    vaccine:
      share: [0.95, 0.9]
      start: {min: 370, mean_wait: 50, shape: 2}
      gap: [60, 180]
  types:
    febrile seizure:
      rate: 0.08
      age: {groups: [1, 1.3, 1.4, 1.1, 0.8, 0.6]}
      effects:
        vaccine: {windows: {week 1: 1.5, week 2: 4}}
    afebrile seizure:
      rate: 0.036
      age: {groups: [1, 1, 0.95, 0.95, 0.9, 0.9]}
