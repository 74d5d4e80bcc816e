"""Remove the loads from a model's script.

A time series replaces the loads by its own. OpenDSS cannot delete an element, and visits the disabled ones twice in
every iteration, which on a feeder of thousands of loads takes a fifth of its time.
"""

import re
from dataclasses import replace

from feederproof.harness.simulation.feeder.command_filter import solving_changes_circuit
from feederproof.harness.simulation.feeder.model import Model

_LOAD = re.compile(r'(?:new|edit|batchedit) +(?:object=)?"?load\.', re.I)
# `(?!=)` tells a verb from a property of the same name, which an equals sign would follow.
_OTHER_ELEMENT = re.compile(r"(?:new|edit|batchedit) +(?!=)", re.I)
_CIRCUIT_COMMAND = re.compile(r"(?:clear|calcv\w*|makebuslist|solve|set|open|close|enable|disable)(?:$| +(?!=))", re.I)
# These are dropped with the loads, since a power flow needs none of them.
_DISPLAY_COMMAND = re.compile(r"(?:setbusxy|buscoords|latlongcoords|show|export|plot) +(?!=)", re.I)
# A command that names a load, uses a script variable, or makes a bus or an element active.
_MAY_NEED_A_LOAD = re.compile(r"\bload\.|@|^(?:set|solve) .*\b(?:bus?|ob\w*|el\w*) *=", re.I)


def without_loads(model: Model) -> Model:
    """Return a model of the same network with no loads. If any other command could depend on one, return it whole."""
    if solving_changes_circuit(model):
        return model
    commands = []
    active_element = None  # what a `~` would continue: a "load", an "other" element, or nothing
    for command in model.commands:
        text = command.text
        is_continuation = text.startswith("~")
        if _LOAD.match(text) or (is_continuation and active_element == "load"):
            active_element = "load"
        elif _DISPLAY_COMMAND.match(text):
            active_element = None
        elif _MAY_NEED_A_LOAD.search(text):
            return model
        elif _OTHER_ELEMENT.match(text) or (is_continuation and active_element == "other"):
            active_element = "other"
            commands.append(command)
        elif _CIRCUIT_COMMAND.match(text):
            active_element = None
            commands.append(command)
        else:
            return model
    return replace(model, commands=tuple(commands))
