"""From a DSS model to a circuit and its ground truth.

The steps, in order, and their modules:

1. A `Model` is a flat list of DSS commands (`model`). It is read from files (`model_reader`, `paths`), or generated
   from a seed (`generated_feeder`, `generated_utility`, `specification`).
2. OpenDSS compiles it. `command_filter` passes only the safe commands, `repairs` works around errors in unused
   elements, and `syntax` parses commands for both. Only `opendss` and the `opendss_*` modules call OpenDSS.
3. `extraction` solves it with no load, and extracts a `Circuit` of plain data (`circuit`). It finds what is live
   (`live_network`, `autotransformers`), each bus's nominal voltage and channels (`zones`, `channels`), and where each
   load is connected (`device_connections`).
4. `no_load` and the `no_load_*` modules warn of likely errors in a user's own model.
5. `truth` gives the true topology of the metered buses, `circuit_tree` the circuit as a tree, and `drawing` its
   map. `reconnection` writes the commands that move a branch of that tree.
"""
