"""DISROPT's plain consensus, a process per agent: mpirun -np N python disropt_consensus.py ADJACENCY.npy ROUNDS"""

import sys

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import Consensus
from mpi4py import MPI

adjacency, rank = np.load(sys.argv[1]), MPI.COMM_WORLD.Get_rank()
neighbors = np.flatnonzero(adjacency[rank]).tolist()
weights = (adjacency[rank] + np.eye(len(adjacency))[rank]) / (len(neighbors) + 1)
agent = Agent(in_neighbors=neighbors, out_neighbors=neighbors, in_weights=weights.tolist())
initial = np.random.default_rng(rank).uniform(-4, 4, 1)
Consensus(agent=agent, initial_condition=initial, enable_log=True).run(iterations=int(sys.argv[2]))
