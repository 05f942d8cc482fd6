import pytest

from mininet_topos.folders import make_folders
from planner.errors import InputError


@pytest.mark.emulation
def test_what_is_kept_goes_to_the_user_who_called_sudo_and_nothing_else_does(tmp_path, monkeypatch):
    monkeypatch.setenv("SUDO_UID", "1234")
    monkeypatch.setenv("SUDO_GID", "1234")
    (tmp_path / "older").touch()
    with make_folders(tmp_path) as folders:
        folders.data("A").mkdir(parents=True)
        (folders.data("A") / "file").touch()
        (folders.data("A") / "link").symlink_to(tmp_path / "older")
    assert (folders.data("A") / "file").stat().st_uid == folders.data("A").stat().st_uid == 1234
    assert (tmp_path / "older").stat().st_uid == tmp_path.stat().st_uid == 0
    assert not folders.scratch.exists()


@pytest.mark.emulation
def test_so_do_the_folders_that_were_made_on_the_way_to_it(tmp_path, monkeypatch):
    monkeypatch.setenv("SUDO_UID", "1234")
    monkeypatch.setenv("SUDO_GID", "1234")
    with make_folders(tmp_path / "drills" / "first") as folders:
        pass
    assert folders.kept.stat().st_uid == folders.kept.parent.stat().st_uid == 1234
    assert tmp_path.stat().st_uid == 0


@pytest.mark.parametrize("name", ["file", "file/below"])
def test_a_folder_that_cannot_be_made_is_named(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be made"), make_folders(tmp_path / name):
        pass
