#!/bin/bash
# A whole run inside one allocation, for sites where jobs may not submit jobs. Elsewhere `tradeflow submit`
# does more: it spreads over nodes, replaces lost workers, and goes on past the time limit.
#
#     sbatch deploy/slurm.sbatch JOB.toml [FLAG...]
#
# The job file needs no [cluster] table. Workers talk on loopback. A minute before the time limit the run
# saves and stops, and the same command goes on.
#SBATCH --job-name=tradeflow
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=32
#SBATCH --mem-per-cpu=2G
#SBATCH --time=12:00:00
#SBATCH --signal=B:TERM@60
#SBATCH --output=tradeflow-%j.log

# Load your site's modules and activate tradeflow's environment here, unless sbatch inherits them.
exec tradeflow run "$@" --workers "$SLURM_CPUS_PER_TASK"
