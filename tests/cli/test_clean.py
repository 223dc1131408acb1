from tests.platform import call, computed, from_on, materialise, sample, write_project


def test_clean_frees_what_earlier_settings_made(tmp_path, capsys):
    dataset, outputs = sample(tmp_path), tmp_path / "store/outputs"
    for recall in (0.7, 0.9):
        assert materialise(write_project(tmp_path, {"D": dataset}, recall=recall), "D").success

    assert call(tmp_path, "clean", "--dry-run") == 0
    foreseen = capsys.readouterr().out
    assert len(list(outputs.glob("links/*"))) == 2
    assert call(tmp_path, "clean") == 0
    assert capsys.readouterr().out == foreseen.replace("Would free", "Freed")
    assert len(list(outputs.glob("links/*"))) == 1

    assert computed(materialise(tmp_path, "D")) == set()
    write_project(tmp_path, {"D": dataset}, recall=0.7)
    assert computed(materialise(tmp_path, "D")) == from_on("thresholds")


def test_clean_needs_a_project(tmp_path, capsys):
    assert call(tmp_path, "clean") == 2
    assert "recall-assets init" in capsys.readouterr().err
