"""Schedules on the command line, where commas also part a sweep's values."""

import csv
import json


def test_set_takes_a_schedule_and_json_gives_its_pairs(cli):
    status, out, _ = cli("solve square --preset cac --set pi=0:1,0.6:1,0.61:0 --trials 2 --json")
    settings = json.loads(out)["settings"]
    assert (status, settings["pi"], settings["pi_end"]) == (0, [[0, 1], [0.6, 1], [0.61, 0]], None)


def test_a_sweep_parts_schedules_at_semicolons(cli):
    sweep = "sweep square --preset paper --trials 2 --round-trips 20 --workers 1"
    assert cli(f"{sweep} --vary gain=1;0:1,1:2;0:2,0.5:0 --vary pi=0:0,1:1")[0] == 0
    with open("sweep.csv") as table:
        points = {(row["gain"], row["pi"]) for row in csv.DictReader(table)}
    assert points == {(gain, "0:0,1:1") for gain in ("1", "0:1,1:2", "0:2,0.5:0")}
    for values in ("0:1,1:2,0:2,1:1", "1,0:1,1:2"):
        status, _, err = cli(f"{sweep} --vary gain={values} --force")
        assert status == 2 and "put semicolons between schedules" in err
