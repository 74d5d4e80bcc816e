"""Work with OpenDSS's *active element*.

OpenDSS has no object for each element. A caller makes one element active, and later calls read or change that one. The
loops here make each element active in turn, so their bodies must not start another such loop.
"""

from collections.abc import Iterator
from typing import Any

from feederproof.harness.simulation.feeder.circuit import Terminal
from feederproof.harness.simulation.feeder.opendss_library import Context

ALL_CONDUCTORS = 0  # in place of the number of a conductor. `IsOpen` then says whether any is open.


def activate_each(collection: Any) -> Iterator[None]:
    """Make each element of one of OpenDSS's collections, such as `dss.Lines`, the active one in turn."""
    has_element = collection.First()
    while has_element:
        yield
        has_element = collection.Next()


def activate_enabled(dss: Context, *classes: str) -> Iterator[str]:
    """Make each enabled element of these classes the active one in turn, and yield its name, as in `line.l1`."""
    for dss_class in classes:
        dss.Circuit.SetActiveClass(dss_class)
        for _ in activate_each(dss.ActiveClass):
            if dss.CktElement.Enabled():
                yield active_name(dss)


def disable_all(dss: Context, *classes: str) -> list[str]:
    """Disable every element of these classes, and return the names of those that were enabled."""
    names = []
    for name in activate_enabled(dss, *classes):
        dss.CktElement.Enabled(False)
        names.append(name)
    return names


def active_name(dss: Context) -> str:
    """Return the name of the active element, with its class and in lower case."""
    return str(dss.CktElement.Name()).lower()


def active_buses(dss: Context) -> list[str]:
    """Return the bus of each terminal of the active element, in lower case and without node numbers."""
    return [bus.partition(".")[0].lower() for bus in dss.CktElement.BusNames()]


def active_terminals(dss: Context) -> tuple[Terminal, ...]:
    """Return the terminals of the active element, without their ratings and connections."""
    element = dss.CktElement
    all_nodes = [int(node) for node in element.NodeOrder()]
    conductor_count = element.NumConductors()
    terminals = []
    for position, bus in enumerate(active_buses(dss)):
        start = position * conductor_count
        nodes = tuple(all_nodes[start : start + conductor_count])
        number = position + 1  # OpenDSS counts terminals and conductors from 1.
        if element.IsOpen(number, ALL_CONDUCTORS):
            closed = tuple(not element.IsOpen(number, conductor + 1) for conductor in range(conductor_count))
        else:
            closed = (True,) * conductor_count
        terminals.append(Terminal(bus, nodes, closed))
    return tuple(terminals)


def active_array(dss: Context, name: str) -> list[str]:
    """Return the entries of one property of the active element, as `["7.2", "0.24"]` for `kvs=[7.2, 0.24]`."""
    return str(dss.Properties.Value(name)).lower().strip("[]").replace(",", " ").split()
