"""Whatever a release offered is still offered, and its seeded counts are the same.

Each release-*/surface.json was written by tests/support/surface.py under that release.
Never edit them. Additions pass; a removal or a change of meaning does not.
"""

import json
from pathlib import Path

import pytest
import surface

RELEASES = [
    json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("release-*/*.json"))
]
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda r: r["version"])

# (method, parameter, released default): today's default, which serves the same calls.
EQUIVALENT_DEFAULTS = {("__call__", "start", "0"): "None"}  # still position 0
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def broken_calls(where, old, new):
    """How a call that fitted the old parameters could fail on the new, or mean something else."""
    if new is None:
        yield f"{where} is no longer a method"
        return
    now = {name: (index, kind, default) for index, (name, kind, default) in enumerate(new)}
    for index, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in [new_kind for _, new_kind, _ in new]:
                yield f"{where} lost *{name}"
            continue
        if name not in now:
            yield f"{where} lost {name}"
            continue
        new_index, new_kind, new_default = now[name]
        has_moved = kind in POSITIONAL and new_index != index
        if has_moved or new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{where} moved {name}"
        equivalent = EQUIVALENT_DEFAULTS.get((where.rpartition(".")[2], name, default))
        if default != surface.REQUIRED and new_default not in (default, equivalent):
            yield f"{where} changed the default of {name}"
    for name in now.keys() - {name for name, _, _ in old}:
        if now[name][2] == surface.REQUIRED and not now[name][1].startswith("VAR_"):
            yield f"{where} now needs {name}"


def broken_members(where, old, new):
    for name, parameters in old.items():
        if name not in new:
            yield f"{where} lost {name}"
        elif parameters is not None:
            yield from broken_calls(f"{where}.{name}", parameters, new[name])


def test_the_comparison_allows_additions_and_nothing_else():
    def problems(function):
        old = surface.parameters(lambda a, b=1, *, c: None)
        return list(broken_calls("f", old, surface.parameters(function)))

    assert RELEASES
    assert problems(lambda a, b=1, d=2, *, c=None: None) == []
    assert problems(lambda a, d=2, b=1, *, c: None) == ["f moved b"]
    assert problems(lambda a, *, b=1, c: None) == ["f moved b"]
    assert problems(lambda a, b=2, *, c: None) == ["f changed the default of b"]
    assert problems(lambda a, b=1, *, d: None) == ["f lost c", "f now needs d"]


@every_release
def test_names(release):
    today, problems = surface.names(), []
    assert release["names"].keys() - today.keys() == set()
    for name, old in release["names"].items():
        new = today[name]
        problems += broken_members(name, old.get("members", {}), new.get("members", {}))
        if "parameters" in old:
            problems += broken_calls(name, old["parameters"], new.get("parameters"))
        assert set(old.get("bases", [])) <= set(new.get("bases", [])), name
        assert old.get("dtype") == new.get("dtype"), name
    assert problems == []


@every_release
def test_ports(release):
    assert release["ports"].items() <= surface.ports().items()


@every_release
def test_returned_objects(release, tmp_path):
    today = surface.objects(tmp_path)
    old = release["objects"]
    assert [text for name in old for text in broken_members(name, old[name], today[name])] == []


@every_release
def test_commands(release):
    today = surface.commands()
    for command, old in release["commands"].items():
        flags, arguments = today[command]["flags"], today[command]["arguments"]
        for flag, about in old["flags"].items():
            assert flags[flag]["switch"] == about["switch"], (command, flag)
        for flag, about in flags.items():
            assert not about["required"] or old["flags"][flag]["required"], (command, flag)
        count = len(old["arguments"])
        assert [a["name"] for a in arguments[:count]] == [a["name"] for a in old["arguments"]]
        needed = [sum(a["required"] for a in each) for each in (arguments, old["arguments"])]
        assert needed[0] <= needed[1], command


@every_release
def test_json_keys(release, tmp_path):
    today = surface.json_keys(tmp_path)
    for command, keys in release["json_keys"].items():
        assert set(keys) - set(today[command]) == set(), command


@every_release
def test_web_routes(release):
    today = surface.web_routes()
    for route, old in release["web_routes"].items():
        assert today[route]["type"] == old["type"], route
        assert set(old["keys"]) - set(today[route]["keys"]) == set(), route


@pytest.mark.parametrize(
    "case",
    [case for release in RELEASES for case in release["counts"]],
    ids=lambda case: " ".join(
        str(v) for k, v in case["settings"].items() if k not in surface.SMALL
    ),
)
def test_seeded_counts(case):
    assert surface.counts(case["settings"]) == case["counts"]
