cores: all
# One study's failure stops no other.
keep-going: true
rerun-incomplete: true
