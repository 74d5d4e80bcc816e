"""IDs that lost digits are refused, and those that only look like numbers are not."""

import pyarrow as pa
import pytest

from feederproof import FeederproofError
from feederproof.harness.files.tables.ids import require_whole_ids
from feederproof.harness.files.tables.table import cell_texts


def refuse(index, cause):
    return FeederproofError(f"at {index}: {cause}")


@pytest.mark.parametrize(
    ("damaged", "cause"),
    [
        (["4.10003E+11"], "scientific notation"),
        (["4,10003E+11"], "scientific notation"),
        (["4E+11"], "scientific notation"),
        (["4.10003E11"], "scientific notation"),
        (["1.20E+04"], "scientific notation"),
        (["4.1000000000000008e+16"], "scientific notation"),
        (["41000000000000008.0"], "floating-point"),
        (["41000312345678900", "41000312345679000"], "15th digit"),
        (cell_texts(pa.array([2.0**53 + 2])), "floating-point"),
        (cell_texts(pa.array([20_000_001.0], pa.float32())), "scientific notation"),
    ],
)
def test_an_id_that_lost_digits_is_refused_with_its_place_and_cause(damaged, cause):
    with pytest.raises(FeederproofError, match=f"at 3: .*has lost digits: .*{cause}"):
        require_whole_ids(["n1", "", "n1", *damaged], refuse)


def test_ids_that_are_whole_are_not_refused():
    lookalikes = ["12E3", "4E12", "1e+05", "1.5E3", "4.10003123456E+11", "410003123456.0", "410003123456000"]
    long_ids = ["41000312345678900", "41000312345678901", *cell_texts(pa.array([2.0**53 - 1, None]))]
    with pytest.raises(FeederproofError, match=r'"4.1E\+11"'):
        require_whole_ids([*lookalikes, *long_ids, "4.1E+11"], refuse)
