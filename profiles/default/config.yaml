# Snakemake loads this for every run, and it wins over --profile. Keep here only what holds everywhere.
cores: all
# Jobs write under a temporary name, so whatever a dead run left unfinished is simply done again.
rerun-incomplete: true
# The default solves an integer program at every step, and gains nothing on one-core jobs.
scheduler: greedy
