"""A user's list of edges, in each of its forms."""

import pytest

from feederproof import FeederproofError
from feederproof.harness.files.edge_file import read_edges


@pytest.mark.parametrize(
    "text",
    ["x,y\ny,z\n", "km;child;parent\n0;x;\n1;y;x\n\n2;'z;y\n", '{"edges": [["x", "y"], ["y", "z"]]}'],
    ids=["no header", "header and root", "json"],
)
def test_each_form_gives_the_same_edges(write, text):
    assert read_edges(write("edges.txt", text)) == [("x", "y"), ("y", "z")]


def test_a_lone_bus_is_refused_where_no_header_makes_it_a_root(write):
    with pytest.raises(FeederproofError, match="line 2: an edge needs two buses"):
        read_edges(write("edges.csv", "x,y\nz,\n"))
