import numpy as np
import pandas as pd
import pytest

from feederproof import Readings
from feederproof.harness.files.records.table import open_records, records_of
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.work_list.network_model import read_model

# source - pole - tap - t1 (m1, m2) and t2 (m3), all on phase A. The pole also has t3 (m4) on phase B.
SMALL_FEEDER = """
new circuit.small bus1=source basekv=12.47
new line.main bus1=source bus2=pole length=1 units=km
new line.lateral phases=1 bus1=pole.1 bus2=tap.1 length=1 units=km
new transformer.t1 phases=1 buses=[tap.1 s1.1] kvs=[7.2 .24] kvas=[25 25]
new transformer.t2 phases=1 buses=[tap.1 s2.1] kvs=[7.2 .24] kvas=[25 25]
new transformer.t3 phases=1 buses=[pole.2 s3.1] kvs=[7.2 .24] kvas=[25 25]
new load.m1 phases=1 bus1=s1.1 kv=.24 kw=3
new load.m2 phases=1 bus1=s1.1 kv=.24 kw=3
new load.m3 phases=1 bus1=s2.1 kv=.24 kw=3
new load.m4 phases=1 bus1=s3.1 kv=.24 kw=3
set voltagebases=[12.47 .416]
calcvoltagebases
"""


@pytest.fixture(scope="session")
def small_model(tmp_path_factory):
    master = tmp_path_factory.mktemp("small") / "master.dss"
    master.write_text(SMALL_FEEDER, encoding="utf-8")
    return read_model(str(master))


@pytest.fixture(scope="session")
def readings_of():
    """Make readings with one unlabelled channel for each of some meters."""

    def make(meters, root=None):
        return Readings(buses=tuple(meters), labels=("?",) * len(meters), voltage=np.ones((4, len(meters))), root=root)

    return make


@pytest.fixture(scope="session")
def table_of():
    """Make a table of records from its columns."""

    def make(**columns):
        return records_of(open_records(pd.DataFrame(columns), FileOptions()))

    return make
