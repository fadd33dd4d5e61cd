#!/bin/bash
# An example Slurm job. It has not been run: the project's tests have no Slurm.
#
#   sbatch job.slurm PREFIX ./app [arguments]
#
#SBATCH --job-name=saddle
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --time=00:30:00
set -euo pipefail

# Where `make install` put the plugin, on a file system that every node sees.
prefix=$1
shift

# Load here the modules that both the application and the plugin were built with, such as
# module load petsc

export OMP_NUM_THREADS=1
srun "$@" -options_file "$prefix/share/petscsaddle/petsc-plugin.conf" -ksp_type saddle -ksp_converged_reason -log_view
