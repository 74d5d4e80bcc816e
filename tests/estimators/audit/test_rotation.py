"""The phase sequence that the feeders of a territory share."""

import numpy as np

from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.audit.rotation import abc_shares_to_retry

PARAMETERS = Parameters(abc_share=0.8, other_sequence_share=0.1)
SURELY_ABC = np.array([[1.0, 0], [0, 0]])
SURELY_ACB = np.array([[0, 1.0], [0, 0]])
TIED_BY_LABELS = np.array([[0.8, 0], [0, 0.2]])  # Two namings, which differ only in the sequence that they imply.
NO_EVIDENCE = np.array([[0.8, 0.2], [0, 0]])


def test_a_feeder_whose_names_depend_on_the_sequence_takes_it_from_the_others():
    # The other feeder multiplies the utility's odds of 4 by 9, or by 1/9. One feeder in ten then differs from it.
    shares = abc_shares_to_retry({"clear": SURELY_ABC, "tied": TIED_BY_LABELS}, PARAMETERS)
    assert shares == {"tied": round((0.9 * 36 + 0.1) / 37, 3)}
    shares = abc_shares_to_retry({"clear": SURELY_ACB, "tied": TIED_BY_LABELS}, PARAMETERS)
    assert shares == {"tied": round((0.9 * 4 + 0.1 * 9) / 13, 3)}


def test_no_feeder_is_audited_again_where_the_sequence_changes_no_name():
    assert abc_shares_to_retry({"one": SURELY_ABC, "two": SURELY_ACB, "three": NO_EVIDENCE}, PARAMETERS) == {}
