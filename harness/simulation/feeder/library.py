"""Load OpenDSS's library safely.

Its runtime keeps the address of the process's table of environment variables, and reads that whenever a new thread
first calls it. The C library may move and free the table when a variable is added, and the engine then crashes. So it
is loaded while the table is a copy that is never freed.
"""

import ctypes
import sys
from importlib import import_module
from itertools import count, takewhile
from typing import Any


def _opendssdirect() -> Any:
    if sys.platform == "linux":
        libc = ctypes.CDLL(None)
        table = ctypes.POINTER(ctypes.c_void_p).in_dll(libc, "environ")
        entries = list(takewhile(bool, (table[k] for k in count()))) if table else []
        libc.calloc.restype = ctypes.c_void_p
        address = libc.calloc(len(entries) + 1, ctypes.sizeof(ctypes.c_void_p))
        (ctypes.c_void_p * len(entries)).from_address(address)[:] = entries
        ctypes.c_void_p.in_dll(libc, "environ").value = address
    return import_module("opendssdirect")


opendssdirect = _opendssdirect()
DSSException = opendssdirect.DSSException
