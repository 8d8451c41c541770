import json
import re
from pathlib import Path

import pytest

from buswarden.errors import InputError
from buswarden.topology import Topology
from buswarden.topology.json_file import LARGEST_FILE
from buswarden.topology.loading import SHIPPED, parse_topology, review_file
from buswarden.topology.validation.shapes import model_shape
from support.bench import bench_document

TEXT = json.dumps(bench_document(), indent=1, ensure_ascii=False)
MANUAL = (Path(__file__).parents[2] / "docs" / "topology.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", sorted(path.stem for path in SHIPPED.glob("*.json")))
def test_shipped_systems_load_by_name_without_a_warning(name):
    assert review_file(name).warnings() == []
    assert Topology.load(name).name == name


def test_a_folder_does_not_hide_a_shipped_name(tmp_path, monkeypatch):
    (tmp_path / "spacecraft").mkdir()
    monkeypatch.chdir(tmp_path)
    assert len(Topology.load("spacecraft").units) == 28


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_every_usual_encoding_gives_the_same_system(tmp_path, encoding):
    (tmp_path / "t.json").write_text(TEXT, encoding=encoding, newline="\r\n")
    assert Topology.load(tmp_path / "t.json") == parse_topology(bench_document())


BAD_FILES = {
    "the file is empty": "",
    "one JSON object": "[]",
    "line 2, column 2": TEXT.replace("{", "{\n // note", 1),
    "remove the comma": '{"version": 1,}',
    "straight double quotes": "{“version”: 1}",
    "decimal comma": '{"voltage": 24,5}',
    "ends early": TEXT[:-1],
    'unit 2 (BOX), ports: duplicate key "S1"': TEXT.replace('"IN": {', '"S1": {}, "IN": {'),
    "nested deeper": "[" * 100_000,
    "monitor, a: nested deeper": TEXT.replace('"voltage": 25', f'"monitor": {{"a": {"[" * 99}{"]" * 99}}}'),
    "thousands of digits": "9" * 5000,
    "binary": "".join(map(chr, range(128))),
}


@pytest.mark.parametrize("words", BAD_FILES)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, words):
    (tmp_path / "t.json").write_text(BAD_FILES[words], encoding="utf-8")
    with pytest.raises(InputError, match=rf"(?s)t\.json.*{re.escape(words)}"):
        Topology.load(tmp_path / "t.json")


def test_a_huge_file_is_refused(tmp_path):
    with open(tmp_path / "t.json", "wb") as file:
        file.truncate(LARGEST_FILE + 1)
    with pytest.raises(InputError, match="limit of 64 MiB"):
        Topology.load(tmp_path / "t.json")


def test_an_unknown_name_suggests_a_shipped_one():
    with pytest.raises(InputError, match='did you mean "spacecraft"'):
        Topology.load("spacecraf")


def fields_of(shape):
    for name, below in (shape.fields or {}).items():
        yield name
        yield from fields_of(below)
    for below in filter(None, (shape.item, shape.value)):
        yield from fields_of(below)


def test_the_manual_names_every_field():
    assert {field for field in fields_of(model_shape(Topology)) if f"`{field}`" not in MANUAL} == set()


def test_the_manuals_example_is_valid():
    assert parse_topology(json.loads(MANUAL.split("```json")[1].split("```")[0])).name == "bench"
