import numpy as np

from trustmesh.orchestrator.network import Network, regions


def test_regions_are_equally_large_and_cut_few_links_however_the_agents_are_numbered():
    ring = np.random.default_rng(0).permutation(90)
    network = Network(
        [str(agent) for agent in range(90)], np.column_stack([ring, np.roll(ring, 1)]), np.zeros(90, bool)
    )
    region = regions(network, 3)
    assert np.bincount(region).tolist() == [30, 30, 30]
    assert np.ptp(region[network.edges], axis=1).sum() == 4
