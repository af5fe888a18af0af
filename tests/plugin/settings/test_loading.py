import pytest

from loopwatch.loops.pid import Pid
from loopwatch.plugin.errors import LoopwatchError
from loopwatch.plugin.settings import load_settings

HISTORIAN = 'historian: {kind: influxdb, url: "http://127.0.0.1:8086", database: plant}\n'
MINIMAL = f"""state_dir: ./state
{HISTORIAN}schedule: {{every: 15m, window: 4h}}
loops:
  - name: FIC101
    sp: {{measurement: plant, field: sp, tags: {{loop: FIC101}}}}
    pv: {{measurement: "°C", field: pv, tags: {{loop: FIC101}}}}
    op: {{measurement: plant, field: op, tags: {{loop: FIC101}}}}
"""
PATTERNS = """patterns:
  default: {pv: {measurement: plant, field: pv, tags: {loop: "{name}"}}, area: North}
  old: {pv: {measurement: "{name}.PV"}}
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        path = tmp_path / "loopwatch.yaml"
        path.write_bytes(text.encode(encoding))
        return load_settings(path)

    return load


def test_the_minimal_file_is_enough(load, tmp_path):
    settings = load(MINIMAL)
    assert settings.state_dir == tmp_path / "state"
    assert (settings.schedule.every, settings.schedule.window) == (900, 14400)
    assert list(settings.loops[0].signals) == ["sp", "pv", "op"]
    assert settings.results == settings.historian


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(load, encoding, newline):
    assert load(MINIMAL.replace("\n", newline), encoding) == load(MINIMAL)


def test_a_code_page_is_refused_and_not_guessed(load):
    with pytest.raises(LoopwatchError, match="not UTF-8 text at line 7; save it as UTF-8"):
        load(MINIMAL, "cp1252")


def test_a_pattern_makes_a_loop_one_line(load):
    first, second, third = load(
        HISTORIAN + PATTERNS + "loops: [FIC1, {name: FIC2, area: South}, {name: FIC3, pattern: old}]"
    ).loops
    assert (first.pv.tags, first.area) == ({"loop": "FIC1"}, "North")
    assert (second.pv.tags, second.area) == ({"loop": "FIC2"}, "South")
    assert (third.pv.measurement, third.area) == ("FIC3.PV", "")


@pytest.mark.parametrize("name", ["0101", "NO", "1e3", "12:30", "1.10", "2024-01-01"])
def test_names_that_yaml_would_convert_stay_as_written(load, name):
    assert load(f"{HISTORIAN}{PATTERNS}loops:\n  - {name}").loops[0].pv.tags == {"loop": name}


@pytest.mark.parametrize(("text", "seconds"), [("90s", 90), ("1h30m", 5400), ("15 min", 900), ("2 Days", 172800)])
def test_durations(load, text, seconds):
    assert load(f"{HISTORIAN}schedule: {{every: {text}}}").schedule.every == seconds


def test_stated_settings_become_a_signed_controller(load):
    loop = "{name: A, form: {gain: band, time: minutes, pv_span: 200}, pid: {p: 50, i: 2, action: direct}}"
    assert load(f"{HISTORIAN}{PATTERNS}loops: [{loop}]").loops[0].to_loop().pid == Pid(-1.0, 120.0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("- a\n- b", "must hold keys"),
        ("loops: []", "historian: this key is required"),
        (HISTORIAN + "shedule: {every: 1m}", "shedule: unknown key; did you mean `schedule`?"),
        (HISTORIAN + "schedule: {every: 15}", "schedule.every: write a duration with its unit"),
        (HISTORIAN + "schedule: {every: 500ms}", "schedule.every: write a duration"),
        (HISTORIAN + "schedule: 15m", "schedule: write keys and values"),
        (HISTORIAN + "time_zone: Mars/Olympus", "time_zone: write a time zone"),
        (HISTORIAN + "_env_file: x", "_env_file: unknown key"),
        (HISTORIAN + HISTORIAN, "line 2, column 1: `historian` is given twice"),
        (HISTORIAN + "loops:\n\t- A", "not valid YAML at line 3"),
        (HISTORIAN + "loops: &a [*a]", "an alias contains itself"),
        (HISTORIAN.replace("database", "databse"), "historian.databse: unknown key; did you mean `database`?"),
        (HISTORIAN.replace("plant", "plant, ca_file: no.pem"), "historian.ca_file: Path does not point to a file"),
        (HISTORIAN.replace("http://", ""), "historian.url: write an address"),
        (MINIMAL.replace("field: op", "feild: op"), "loops[FIC101].op.feild: unknown key; did you mean `field`?"),
        (HISTORIAN + "loops: [{name: A, pv: {measurement: {name}}}]", "pv.measurement: write text here, in quotes"),
        (HISTORIAN + "loops: [FIC1]", "loops[FIC1].pv: this key is required"),
        (HISTORIAN + "loops: [{name: A, pv: A.PV}]", "loops[A].pv: InfluxDB needs"),
        (HISTORIAN + PATTERNS + "loops: [A, A]", "more than one loop is called A"),
        (HISTORIAN + PATTERNS + "loops: [{name: A, pattern: new}]", "names the pattern new"),
        (HISTORIAN + PATTERNS + "loops: [{name: A, op_limits: [100, 0]}]", "loops[A].op_limits: give the low"),
        (HISTORIAN + PATTERNS + "loops: [{name: A, pid: {p: 0}}]", "loops[A]: the proportional setting"),
    ],
)
def test_a_mistake_names_its_key(load, text, message):
    with pytest.raises(LoopwatchError) as error:
        load(text)
    assert message in str(error.value)


def test_aliases_that_multiply_are_refused(load):
    levels = "".join(f"k{n + 1}: &k{n + 1} [{', '.join([f'*k{n}'] * 10)}]\n" for n in range(9))
    with pytest.raises(LoopwatchError, match="once its aliases are written out"):
        load("k0: &k0 x\n" + levels)


def with_password(password):
    return HISTORIAN.replace("}", f", username: me, password: {password}}}")


@pytest.mark.parametrize("reference", ["{env: PLANT_PASSWORD}", '"${PLANT_PASSWORD}"', "{file: secret.txt}"])
def test_secrets_come_from_the_environment_or_a_file(load, tmp_path, monkeypatch, reference):
    monkeypatch.setenv("PLANT_PASSWORD", "hunter2")
    (tmp_path / "secret.txt").write_text("hunter2\n")
    settings = load(with_password(reference))
    assert settings.historian.password.get_secret_value() == "hunter2"
    assert "hunter2" not in repr(settings) + settings.model_dump_json()


def test_the_environment_overrides_the_file(load, monkeypatch):
    monkeypatch.setenv("LOOPWATCH_HISTORIAN__PASSWORD", "0123")
    settings = load(with_password("old"))
    assert settings.historian.password.get_secret_value() == settings.results.password.get_secret_value() == "0123"


@pytest.mark.parametrize(
    "text",
    [
        with_password('"hunter2'),
        with_password("[hunter2]"),
        with_password("hunter2").replace("password", "pasword"),
        HISTORIAN.replace("http://", "http://me:hunter2@"),
    ],
)
def test_a_mistake_never_repeats_a_secret(load, text):
    with pytest.raises(LoopwatchError) as error:
        load(text)
    assert "hunter2" not in str(error.value)


def test_an_unset_variable_is_named(load):
    with pytest.raises(LoopwatchError, match=r"historian\.password: the environment variable NOT_SET_HERE is not set"):
        load(with_password("{env: NOT_SET_HERE}"))


def test_results_inherit_the_credentials_only_on_the_same_server(load):
    same = load(with_password("x") + "results: {database: other}").results
    elsewhere = load(with_password("x") + 'results: {url: "http://127.0.0.1:9", database: other}').results
    assert (same.database, same.username) == ("other", "me")
    assert (elsewhere.username, elsewhere.password) == (None, None)
    assert load(HISTORIAN + "results: off").results is None


@pytest.mark.parametrize(
    "line",
    [
        *(f"password: {start}hunter2" for start in ("*", "&", "!", "!!int ")),
        'token: "hunter2\\nhunter2"',
        "token: hunter2€",
        "results: {url: 'http://me:hunter2/x@host', database: d}",
    ],
)
def test_a_secret_that_cannot_be_read_is_refused_and_not_shown(load, line):
    indent = "" if line.startswith("results") else "  "
    with pytest.raises(LoopwatchError) as error:
        load(f"historian:\n  url: http://127.0.0.1:8086\n  database: plant\n{indent}{line}\n")
    assert "hunter2" not in str(error.value).partition("loopwatch.yaml")[2]


def test_a_windows_line_end_is_no_part_of_a_secret(load, monkeypatch):
    monkeypatch.setenv("PASSWORD", "hunter2\r")
    stated = load(HISTORIAN.replace("plant", "plant, username: me, password: {env: PASSWORD}"))
    assert stated.historian.password.get_secret_value() == "hunter2"
    monkeypatch.setenv("LOOPWATCH_HISTORIAN__TOKEN", "hunter2\r")
    assert load(HISTORIAN).historian.token.get_secret_value() == "hunter2"
