title: A vaccine and seizures
data:
  file: study.csv
  simulated: true
  columns: {case: child, start: first_day, end: last_day, event: seizure_day, event_type: type}
  event_types: {1: febrile, 2: afebrile}
exposures:
  vaccine:
    start: [dose1, dose2]
    windows: {pre: [-14, -1], risk: [0, 13]}
age:
  cuts: [487, 609]
sensitivity: {defaults: false}
analyses: {longer: {exposures: {vaccine: {windows: {risk: [0, 27]}}}}}
