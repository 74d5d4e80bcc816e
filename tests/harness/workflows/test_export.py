from feederproof.harness.workflows.export import folder_names


def test_a_single_sweep_point_needs_no_folder():
    assert folder_names(["time.days=7"]) == {"time.days=7": ""}


def test_sweep_points_whose_folders_would_clash_are_numbered():
    folders = folder_names(["name=a b", "name=a/b", "name=A b", "name=c"])
    assert list(folders.values()) == ["name=a_b", "name=a_b-2", "name=A_b-3", "name=c"]
