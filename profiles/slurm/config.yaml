# A SLURM cluster. The checkout or installation, the config and the results must be on a shared disk.

# Set your account and partition here. Left out, they are your defaults on the cluster.
default-resources:
  # slurm_account: my-account
  # slurm_partition: my-partition
  # Rules state their own memory. Without these two, Snakemake would stat every input to guess.
  mem_mb: 1000
  disk_mb: 1000

# Without job accounting (sacct), or when it is down, use these two.
# slurm-status-command: squeue
# slurm-no-account: true

executor: slurm
slurm-jobname-prefix: imri
# Jobs in the queue at once. Beyond a lower limit of the cluster's, the rest wait.
jobs: 500
# Jobs on the submit host at once: downloads, a follow-up that downloads, and copying two files.
local-cores: 4
# Each retry doubles the job's memory and time.
retries: 2
keep-going: true
# Seconds that a node's output may take to show on the submit host.
latency-wait: 60
# Keeps paths with spaces or quotes out of sbatch's command line.
slurm-pass-command-as-script: true
