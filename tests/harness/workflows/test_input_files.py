from feederproof.harness.execution.plan import find_cases
from feederproof.harness.workflows.input_files import files_read, scenario_inputs


def test_a_folder_stands_for_its_tables_and_what_is_no_path_is_passed_over(write, tmp_path):
    table = write("export/june.csv", "time,meter,volts\n")
    missing = tmp_path / "missing.csv"
    assert files_read([tmp_path / "export", str(missing), None, {"findings": []}]) == [table, missing]


def test_a_scenarios_inputs_are_the_files_that_it_names(write, tmp_path):
    names = {"master.dss", "loads.csv", "mine.py", "weights.bin", "tool.sh"}
    for name in [*names, "unrelated.csv"]:
        write(name, "")
    scenario = write(
        "case.toml",
        """
        feeder = "master.dss"
        loads.source = "loads.csv"
        [[check]]
        estimator = "mine.py:estimate"
        options = { weights = "weights.bin", mode = "fast", depth = 3 }
        [[check]]
        command = "sh tool.sh {meters}"
        """,
    )
    inputs = scenario_inputs(find_cases([str(scenario)]))
    assert {file.name for file in inputs} == {"case.toml", *names}
