"""The method of Liao et al.: the Chow-Liu tree, and the phase identifier that walks down it.

Y. Liao, Y. Weng, G. Liu, Z. Zhao, C.-W. Tan and R. Rajagopal, "Unbalanced Multi-Phase Distribution Grid Topology
Estimation and Bus Phase Identification", IET Smart Grid, 2019, arXiv:1809.07192.

    In the paper                                        Here
    Algorithms 1, 2 and 3, from start to end            chow_liu.py
      their inputs ΔV_i, |ΔV_i| and ΔV_i^pnz            increments.py
      the mutual information I(ΔV_i; ΔV_k)              information.py
      the maximum weight spanning tree Ê                spanning_tree.py
      the parent pa(i) of each bus                      rooting.py
    Bus phase identification (Section III-D, Lemma 4)   phase_identifier.py
    Weakly meshed grids (Section III-C)                 meshed.py, by a criterion of our own

whitening.py and covariance.py only make the mutual information quick to compute.
"""
