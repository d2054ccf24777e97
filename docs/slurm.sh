#!/usr/bin/env bash
# jaxsig on four nodes with one GPU each. Submit with: sbatch docs/slurm.sh
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --gpus-per-task=1
#SBATCH --cpus-per-task=8

# The input and the output folder must be on a file system that all nodes share. TMPDIR should be
# a node's own disk, with room for its share of the matrix.
srun --kill-on-bad-exit jaxsig run cohort.zarr --distributed \
    --design '~ batch + condition' --test condition treated control --out out
