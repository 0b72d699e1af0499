import ast
import graphlib
from collections import Counter
from pathlib import Path

import pytest

import pixonbayes

# Each part may import only those before it, so there can be no circle.
ORDER = [
    "_runtime", "data", "io", "simulation", "model", "inference", "output", "features", "cli",
    "__init__", "__main__",
]  # fmt: skip
# The simulator tests the model, so they share no code; and the model opens no file.
APART = dict.fromkeys(("model", "inference"), frozenset({"io", "simulation"}))


def modules_imported(source, package):
    """Yield every import, wherever it stands: in a function, for types only, or by its name."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names=names):
                yield from (one.name for one in names)
            case ast.ImportFrom(module=module, names=names, level=level):
                base = package[: len(package) + 1 - level] if level else ()
                yield from (".".join(filter(None, [*base, module, one.name])) for one in names)
            case ast.Call(args=[ast.Constant(value=str(name)), *_]):
                if ast.unparse(node.func).endswith(("import_module", "__import__")):
                    yield name


def breaches(root):
    for path in sorted(root.rglob("*.py")):
        place = path.relative_to(root).with_suffix("").parts
        allowed = set(ORDER[: ORDER.index(place[0]) + 1]) - APART.get(place[0], set())
        for name in modules_imported(path.read_text("utf-8"), ("pixonbayes", *place[:-1])):
            top, part, *_ = [*name.split("."), ""]
            if top == "pixonbayes" and (part if part in ORDER else "__init__") not in allowed:
                yield f"{'/'.join(place)} imports {name}"


def circle(root):
    """Return files that import each other in a circle, if any do."""
    files = {}
    for path in sorted(root.rglob("*.py")):
        place = ("pixonbayes", *path.relative_to(root).with_suffix("").parts)
        names = modules_imported(path.read_text("utf-8"), place[:-1])
        files[".".join(place).removesuffix(".__init__")] = list(names)

    def home(name):
        return name if name in files or not name else home(name.rpartition(".")[0])

    graph = {file: set(map(home, names)) - {"", file} for file, names in files.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


def test_no_files_import_each_other_in_a_circle():
    assert circle(Path(pixonbayes.__file__).parent) == []


def test_no_class_name_has_two_meanings():
    sources = (path.read_text("utf-8") for path in Path(pixonbayes.__file__).parent.rglob("*.py"))
    nodes = (node for source in sources for node in ast.parse(source).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert names["Result"] == 1
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize(
    "closing",
    [
        "import pixonbayes.io.first",
        "from pixonbayes.io import first",
        "def read():\n    from pixonbayes.io.first import read",
        "if TYPE_CHECKING:\n    from .first import Table",
        "import_module('pixonbayes.io.first')",
        "from pixonbayes.io import FORMATS",
    ],
)
def test_each_kind_of_circle_is_seen(closing, tmp_path):
    (folder := tmp_path / "io").mkdir()
    (folder / "__init__.py").write_text("from pixonbayes.io import first")
    (folder / "first.py").write_text("from pixonbayes.io import second")
    (folder / "second.py").write_text("from pixonbayes.io.third import read")
    (folder / "third.py").write_text("import numpy")
    assert circle(tmp_path) == []
    (folder / "third.py").write_text(closing)
    assert {f"pixonbayes.io.{name}" for name in ("first", "second")} < set(circle(tmp_path))


def test_imports_point_one_way():
    assert list(breaches(Path(pixonbayes.__file__).parent)) == []


@pytest.mark.parametrize(
    "source",
    [
        "import pixonbayes.features.fit.result",
        "def draw():\n    from pixonbayes.features.fit.result import Result",
        "if TYPE_CHECKING:\n    from pixonbayes import features",
        "from ..features import fit",
        "from pixonbayes import fit",
        "importlib.import_module('pixonbayes.features')",
        "from pixonbayes.simulation import campaign",
    ],
)
def test_each_kind_of_wrong_import_is_seen(source, tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model" / "new.py").write_text(source)
    assert len(list(breaches(tmp_path))) == 1
