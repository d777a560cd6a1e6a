#!/usr/bin/env bash
# Trains the shipped classifiers again, each with its own command. Needs the `train` extra.
set -euo pipefail
cd "$(dirname "$0")"

cellbench train digits-upright -o digits-upright.nca --channels 4 --iterations 4000 --overwrite
cellbench train digits -o digits.nca --channels 6 --iterations 4000 --overwrite
cellbench train digits-symmetric -o digits-symmetric.nca --channels 4 --iterations 5000 --overwrite
cellbench train polyomino-4 -o polyomino-4.nca --channels 3 --iterations 6000 --overwrite
cellbench train polyomino-5 -o polyomino-5.nca --channels 5 --iterations 10000 --overwrite
