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
  first-events: {events: first}
