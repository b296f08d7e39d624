# One machine. `--cores N` limits the jobs that run at once.
executor: local
keep-going: true
# To hold the jobs within the machine's memory, give it here in MB.
# resources:
#   mem_mb: 16000
