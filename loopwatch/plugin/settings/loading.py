"""Reading the settings file, and naming the key where it is wrong."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails
from pydantic_settings import SettingsError

from loopwatch.plugin.errors import LoopwatchError
from loopwatch.plugin.settings.root import Settings
from loopwatch.plugin.settings.yaml_text import read_yaml

_MISTAKES_SHOWN = 10


def load_settings(path: Path) -> Settings:
    """Relative paths in the file start from the file's folder."""
    try:
        given = read_yaml(path)
    except yaml.MarkedYAMLError as error:
        # The error's own text quotes the line, which may hold a secret.
        mark = error.problem_mark
        place = f"line {mark.line + 1}, column {mark.column + 1}" if mark else "an unknown place"
        raise LoopwatchError(f"{path} is not valid YAML at {place}: {error.problem}") from None
    if not isinstance(given, dict):
        raise LoopwatchError(f"{path} must hold keys such as `historian:` and `loops:`")
    given = {"state_dir": "state"} | {key: value for key, value in given.items() if value is not None}
    return parse_settings(_anchored(given, path.absolute().parent), str(path))


def parse_settings(given: Mapping[str, Any], source: str = "the settings") -> Settings:
    # BaseSettings takes keys with a leading underscore as its own options.
    if odd := [key for key in given if not isinstance(key, str) or key.startswith("_")]:
        raise LoopwatchError(f"mistakes in {source}:\n  {odd[0]}: unknown key")
    try:
        return Settings(**given)
    except SettingsError as error:
        raise LoopwatchError(f"a LOOPWATCH_ environment variable is wrong: {error}") from None
    except ValidationError as error:
        details = error.errors(include_input=False)
    # `results` copies the historian's keys, and so its mistakes.
    historian_wrong = any(detail["loc"][:1] == ("historian",) for detail in details)
    lines = [
        _explain(detail, given) for detail in details if not (historian_wrong and detail["loc"][:1] == ("results",))
    ]
    if len(lines) > _MISTAKES_SHOWN:
        lines[_MISTAKES_SHOWN:] = [f"and {len(lines) - _MISTAKES_SHOWN} more"]
    raise LoopwatchError("\n  ".join([f"mistakes in {source}:", *lines]))


def _anchored(value: Any, folder: Path, key: object = None) -> Any:
    if isinstance(value, dict) and key != "tags":
        return {name: _anchored(item, folder, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_anchored(item, folder) for item in value]
    if isinstance(value, str) and isinstance(key, str) and (key == "file" or key.endswith(("_file", "_dir"))):
        return str(folder / Path(value).expanduser())
    return value


def _explain(detail: ErrorDetails, given: Mapping[str, Any]) -> str:
    steps = [step for step in detail["loc"] if not str(step).startswith("<")]
    key = ""
    for step in steps:
        key += f"[{_label(given, key, step)}]" if isinstance(step, int) else f".{step}"
    if detail["type"] == "extra_forbidden":
        near = difflib.get_close_matches(str(steps[-1]), _keys_under(steps[:-1]), n=1)
        problem = "unknown key" + (f"; did you mean `{near[0]}`?" if near else "")
    elif detail["type"] == "missing":
        problem = "this key is required"
    elif detail["type"] in ("model_type", "dict_type"):
        problem = "write keys and values here, such as {key: value}"
    elif detail["type"] in ("list_type", "tuple_type"):
        problem = "write a list here, such as [a, b], or lines that start with a dash"
    elif detail["type"] == "string_type":
        problem = 'write text here, in quotes if it starts with { or [, as "{name}" does'
    else:
        problem = detail["msg"].removeprefix("Value error, ")
    return f"{key[1:]}: {problem}" if key else problem


def _label(given: Mapping[str, Any], key: str, index: int) -> object:
    """A loop goes by its name, which is easier to find than its place in a list of hundreds."""
    loops = given.get("loops")
    if key != ".loops" or not isinstance(loops, list) or index >= len(loops):
        return index
    name = loops[index].get("name") if isinstance(loops[index], dict) else loops[index]
    return name if isinstance(name, str) and name.isprintable() else index


def _keys_under(steps: list[int | str]) -> list[str]:
    models: list[type[BaseModel]] = [Settings]
    for step in steps:
        if isinstance(step, str):
            fields = [model.model_fields[step] for model in models if step in model.model_fields]
            models = [model for field in fields for model in _models_in(field.annotation)]
    return [key for model in models for key in model.model_fields]


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in _models_in(argument)]
