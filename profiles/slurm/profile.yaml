# Each rule works out its own memory and time. Add your site's account and partition here.
executor: slurm
jobs: 100
# default-resources: {slurm_account: NAME, slurm_partition: NAME}
# A job that runs out of memory or time is given twice as much.
retries: 2
latency-wait: 60
keep-going: true
rerun-incomplete: true
# Steps that take seconds share one job with the step before them.
groups:
  - format=analysis
  - fit_each_type=analysis
  - fit_all_types=analysis
  - notebook=report
  - render=report
