"""A user's own network and values, with awkward names, from the command line to the result folder."""

import unicodedata

from support import read_csv, trustmesh

NAMES = ["Zoë's roof", "aa:bb:cc:00:11:22", "a/b+#", "=1+1", "../up"]


def rows(folder, name="values.csv"):
    return read_csv(folder / name)


def test_a_live_run_keeps_names_and_units_and_its_result_folder_repeats_it(tmp_path):
    ring = zip(NAMES, NAMES[1:] + NAMES[:1], strict=True)
    links = "Source;Target\r\n" + "".join(f"{first};{second}\r\n" for first, second in ring)
    (tmp_path / "links.csv").write_text(links, encoding="utf-16")
    retyped = [unicodedata.normalize("NFD", name).upper() for name in NAMES]
    values = "agent,kelvin\n" + "".join(f"{name},{270 + 5 * at}\n" for at, name in enumerate(retyped))
    (tmp_path / "values.csv").write_text(values, encoding="utf-8-sig")
    (tmp_path / "own.toml").write_text(
        'rounds = 40\n[network]\npath = "links.csv"\nmalicious = ["../up"]\n'
        '[values]\npath = "values.csv"\nlow = 270\nhigh = 290\n'
    )
    live, again, replay = (tmp_path / name for name in ("live", "again", "replay"))
    trustmesh("run", tmp_path / "own.toml", "--record", "--out", live)
    for name in ("links.csv", "values.csv", "own.toml"):
        (tmp_path / name).unlink()
    trustmesh("simulate", live / "scenario.toml", "--record", "--out", again)
    trustmesh("simulate", live, "--record", "--out", replay, "--set=seed=9", f"--set=trust.trace={live / 'scores.csv'}")
    assert [(row["agent"].lstrip("'"), float(row["value"])) for row in rows(live)[:5]] == [
        (name, 270 + 5 * at) for at, name in enumerate(NAMES)
    ]
    assert rows(live)[3]["agent"] == "'=1+1"
    assert rows(live) == rows(again) == rows(replay)
    assert rows(live, "scores.csv") == rows(replay, "scores.csv")
