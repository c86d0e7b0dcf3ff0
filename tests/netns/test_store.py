"""What can go wrong with the store."""
import contextlib
import signal
import sqlite3

import pytest

from lab import host
from lab.host import wait_for
from lab.lab import SERVER4


@pytest.fixture
def disk(lab):
    """A file system of 1 MiB, which a test can fill."""
    folder = lab.folder / "disk"
    folder.mkdir()
    host.run("mount", "-t", "tmpfs", "-o", "size=1m", "small", folder)
    yield folder
    host.run("umount", "--lazy", folder)


def fill(disk):
    host.run("dd", "if=/dev/zero", f"of={disk}/filler", "count=4096", check=False)


def opened(magd):
    """A context with a connection to magd's store."""
    return contextlib.closing(sqlite3.connect(magd.store, isolation_level=None))


def after_a_crash(magd):
    """The MACs that have a session after SIGKILL and a new start."""
    magd.wait_saved()
    magd.restart()
    return {session["mac"] for session in magd.sessions()}


def test_a_damaged_store_is_reported_and_replaced(lab):
    lab.lma()
    magd = lab.magd()
    magd.stop()
    magd.store.write_bytes(b"rubbish" * 1000)
    magd.start()
    assert "damaged" in magd.log
    assert magd.store.with_suffix(".db.damaged").exists()
    lab.station().attach()
    magd.wait_saved()
    magd.restart()
    assert len(magd.sessions()) == 1


def test_a_damaged_row_costs_only_its_station(lab):
    lab.lma()
    magd = lab.magd()
    lab.station(1).attach()
    lab.station(2).attach()
    magd.stop(signal.SIGUSR2)
    with opened(magd) as db:
        db.execute("UPDATE stations SET record = substr(record, 1, 9) WHERE slot = 0")
    magd.start()
    assert (len(magd.sessions()), magd.count("store_skipped")) == (1, 1)


def test_a_newer_store_is_left_untouched(lab):
    lab.lma()
    magd = lab.magd()
    magd.stop()
    with opened(magd) as db:
        db.execute("PRAGMA user_version = 99")
    before = magd.store.read_bytes()
    magd.start()
    lab.station().attach()
    assert "format 99" in magd.ctl("status")["store_fault"]
    assert magd.stop() == 0
    assert magd.store.read_bytes() == before


def test_a_full_disk_is_reported_and_outlasted(lab, disk):
    lab.lma()
    magd = lab.magd(state_dir=disk / "state")
    fill(disk)
    station = lab.station().attach()
    station.ping(SERVER4)
    assert "full" in wait_for(lambda: magd.ctl("status")["store_fault"])
    (disk / "filler").unlink()
    magd.wait_log("written again")
    assert after_a_crash(magd) == {station.mac}


def test_an_upgrade_on_a_full_disk_loses_no_session(lab, disk):
    lab.lma()
    magd = lab.magd(state_dir=disk / "state")
    first = lab.station(1).attach()
    magd.stop(signal.SIGUSR2)
    fill(disk)
    magd.start()
    assert magd.count("store_restored") == 1
    second = lab.station(2).attach()
    (disk / "filler").unlink()
    assert after_a_crash(magd) == {first.mac, second.mac}


def test_a_store_that_could_not_be_read_is_written_anew_when_it_can_be(lab):
    lab.lma()
    magd = lab.magd()
    lab.station(1).attach()
    lab.station(2).attach()
    magd.stop(signal.SIGUSR2)
    with opened(magd) as db:
        db.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE")
        magd.start()
        assert "locked" in magd.ctl("status")["store_fault"]
        station = lab.station(3).attach()
    assert after_a_crash(magd) == {station.mac}


def test_damage_that_shows_only_on_writing_is_repaired(lab):
    lab.lma()
    magd = lab.magd()
    first = lab.station(1).attach()
    magd.stop(signal.SIGUSR2)
    with opened(magd) as db:
        [(page,)] = db.execute("SELECT rootpage FROM sqlite_master WHERE name = 'facts'")
        [(size,)] = db.execute("PRAGMA page_size")
    with magd.store.open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xff" * size)
    magd.start()
    second = lab.station(2).attach()
    magd.wait_log("sessions.db.damaged")
    assert after_a_crash(magd) == {first.mac, second.mac}


@pytest.mark.parametrize("busy", [True, False], ids=["running", "leaving"])
def test_a_store_that_is_deleted_is_written_anew(lab, busy):
    lab.lma()
    magd = lab.magd()
    stations = [lab.station(1).attach()]
    magd.wait_saved()
    magd.store.unlink()
    if busy:
        stations.append(lab.station(2).attach())
    else:
        magd.restart(signal.SIGUSR2)
    assert after_a_crash(magd) == {station.mac for station in stations}
    assert magd.store.stat().st_mode & 0o777 == 0o600


def test_rows_beyond_a_lowered_max_sessions_do_not_come_back_later(lab):
    lab.lma()
    magd = lab.magd(max_sessions=9000)
    lab.station().attach()
    magd.stop(signal.SIGUSR2)
    with opened(magd) as db:
        db.execute("UPDATE stations SET slot = 25000")
    for magd.config["max_sessions"] in (4096, 9000):
        magd.start()
        assert magd.sessions() == []
        assert magd.stop(signal.SIGUSR2) == 0
