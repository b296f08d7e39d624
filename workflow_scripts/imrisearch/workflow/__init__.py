"""What the Snakemake rules are made of: the layout of jobs, the controller and the stages."""
