cores: all
# One study's failure stops no other.
keep-going: true
rerun-incomplete: true
# The optimal scheduler starts a solver for each choice, which takes longer than many a job.
scheduler: greedy
