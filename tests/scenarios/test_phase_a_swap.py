import runpy

import numpy as np

from feederproof import Readings


def test_the_papers_wrong_labels_swap_phase_a_on_a_share_of_all_buses_but_not_at_the_root(checkout):
    script = runpy.run_path(str(checkout / "scenarios/paper/phase_a_swap.py"))
    buses = ("m1", "m2", "m3", "m3", "m3", "m4", "m5")
    readings = Readings(buses=buses, labels=tuple("ababcaa"), voltage=np.ones((3, 7)), root="m1")
    swapped = script["with_phase_a_swapped"](readings, 40)
    assert swapped.labels == tuple("abbacca")
