# yaml-language-server: $schema=../study.schema.json
title: Monthly monitoring of myocarditis after a new vaccine
data:
  file: ../../data/simulated-monitoring.csv   # in real use, replaced by each month's extract
  simulated: true
  columns: {case: person, start: registered, end: last_seen, event: onset}
exposures:
  vaccine:
    start: [dose1, dose2]
    windows: {risk: [1, 21]}
population:
  risk_interval: {exposure: vaccine, control: [[22, 63]]}
monitoring:
  max_events: 100     # monitoring ends here, if no look has signalled
  min_risk_events: 3
  lag: 14             # days to wait for late records
inference: {interval: exact}
author:
  question: Does the vaccine raise the rate of myocarditis in the three weeks after a dose?
  purpose: confirmatory
  event_rules_out_exposure: false
report:
  labels: {event_type.all: myocarditis}
