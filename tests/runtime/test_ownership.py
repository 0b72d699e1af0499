"""Which files go with a result, and that its parts belong together."""

import shutil

import pytest
from reference import SAVED

import pixonbayes as pb

OLD = SAVED / "format_3"
RECORD = "pixonbayes-files.json"
SHORT = {"lag": 10, "span": 80, "cadence": (3, 4)}
QUICK = {"lags": (0, 24), "step": 6, "sample": False, "jobs": 1, "quiet": True}
FILES = {RECORD, "state.npz", "summary.json", "transfer_function.csv"}


def names(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*")}


@pytest.fixture
def best():
    """A fit without draws."""
    return pb.load(OLD / "batch" / "first")


@pytest.mark.parametrize("format", ["format 3", "present"])
def test_a_report_and_a_check_go_with_their_result_unless_they_were_edited(best, format, tmp_path):
    folder = shutil.copytree(OLD / "fit", tmp_path / "run")
    if format == "present":
        check = (folder / "check.json").read_bytes()
        pb.load(folder).save(folder, overwrite=True)
        (folder / "check.json").write_bytes(check)
        pb.report(folder, plots=False)
    with (folder / "table.tex").open("a") as table:
        table.write("% mine")
    (folder / "overview.pdf").write_text("mine")
    best.save(folder, overwrite=True)
    assert names(folder) == FILES | {"table.tex", "overview.pdf"}


def test_figures_go_with_their_result_and_need_no_record_elsewhere(tmp_path):
    folder = shutil.copytree(OLD / "calibration", tmp_path / "run")
    result = pb.load(folder)
    shutil.copy(folder / "calibration.pdf", folder / "for-the-paper.pdf")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    (drawn,) = result.save_plots(folder, plot_format="svg")
    assert {path: path.read_bytes() for path in folder.iterdir() if path != drawn} == before
    result.save(folder, overwrite=True)
    assert {one for one in names(folder) if one.endswith(("pdf", "svg"))} == {"for-the-paper.pdf"}
    assert result.save_plots(tmp_path / "paper") == list((tmp_path / "paper").iterdir())


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("*/*/state.npz")), ids=lambda path: "-".join(path.parts[-3:-1])
)
def test_every_older_folder_is_overwritten_and_then_holds_only_the_new_files(path, tmp_path):
    result = pb.load(folder := shutil.copytree(path.parent, tmp_path / "old"))
    assert names(result.save(folder, overwrite=True)) == names(result.save(tmp_path / "new"))


@pytest.mark.parametrize("format", ["format 3", "present"])
def test_one_fit_replaces_several_and_their_subfolders(best, format, tmp_path):
    folder = shutil.copytree(OLD / "set", tmp_path / "run")
    if format == "present":
        pb.load(folder).save(folder, overwrite=True)
    (folder / "line-2" / "notes.txt").write_text("mine")
    assert names(best.save(folder, overwrite=True)) == FILES | {"line-2", "line-2/notes.txt"}


def test_a_part_that_is_a_link_is_unlinked_and_what_it_led_to_is_kept(tmp_path):
    several = pb.load(OLD / "set")
    folder = several.save(tmp_path / "run")
    (folder / "line-1").symlink_to((folder / "line-1").rename(tmp_path / "elsewhere"))
    before = names(tmp_path / "elsewhere")
    several.save(folder, overwrite=True)
    assert names(tmp_path / "elsewhere") == names(folder / "line-1") == before
    assert not (folder / "line-1").is_symlink()


@pytest.mark.parametrize("record", ["", "[1]", '{"fit": {"state.npz": "1", "../mine.txt": "1"}}'])
def test_a_damaged_record_costs_nothing_and_leads_nowhere_else(best, record, tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    (best.save(tmp_path / "run") / RECORD).write_text(record)
    with pytest.raises(pb.InputError, match="--overwrite"):
        best.save(tmp_path / "run")
    assert names(best.save(tmp_path / "run", overwrite=True)) == FILES
    assert (tmp_path / "mine.txt").exists()


def test_a_result_whose_files_were_deleted_no_longer_holds_its_folder(best, tmp_path):
    for name in names(pb.load(OLD / "scan").save(tmp_path)) - {RECORD}:
        (tmp_path / name).unlink()
    assert names(best.save(tmp_path)) == FILES


@pytest.mark.parametrize("format", ["format 3", "present"])
@pytest.mark.parametrize("part", ["set/line-1", "comparison/triangle"])
def test_a_part_from_another_fit_is_noticed(part, format, tmp_path):
    whole, name = part.split("/")
    folder = shutil.copytree(OLD / whole, tmp_path / "run")
    if format == "present":
        pb.load(folder).save(folder, overwrite=True)
    shutil.rmtree(folder / name)
    pb.load(SAVED / "format_2" / "fit").save(folder / name)
    for opening in (pb.load, pb.report):
        with pytest.raises(pb.InputError, match=f"{name} has been replaced by another fit"):
            opening(folder)


def test_a_set_does_not_replace_the_object_of_a_batch_that_has_a_lines_name(tmp_path):
    folder, made = shutil.copytree(OLD / "batch", tmp_path / "run"), pb.simulate(**SHORT)
    several = pb.fit_many(made.continuum, {"first": made.line}, **QUICK)
    with pytest.raises(pb.InputError, match=r"another kind of result \(batch\)"):
        several.save(folder, overwrite=True)


def test_lines_with_the_names_of_a_results_files_are_saved(tmp_path):
    made = pb.simulate(**SHORT)
    labels = ["report.html", "Summary.json", "lags.csv", "state.npz", "table.ecsv", "hb.csv"]
    several = pb.fit_many(made.continuum, dict.fromkeys(labels, made.line), **QUICK)
    assert pb.report(several.save(tmp_path), plots=False).is_file()
    assert list(pb.load(several.save(tmp_path, overwrite=True))) == labels
    assert pb.load(tmp_path / "hb.csv").lag == several["hb.csv"].lag
