"""What each command or public function does from start to end.

    run         run.py
    nightly     nightly.py, with baseline.py and history.py
    simulate    simulate.py in Python, and export.py on the command line
    audit       audit.py, then feeder_audit.py for one feeder, or territory.py and territory_report.py for several
    init        starter.py and audit_starter.py
    dataset     training_set.py

A workflow writes into a hidden *staging* folder that `output_folder` gives it. The files reach the user's folder only
when all are complete, and never replace one of the inputs that input_files.py lists.
"""
