"""Rules of docs/architecture.md that the source must keep, where ruff and mypy cannot tell."""

import ast
from functools import cache
from pathlib import Path

import pytest

from smallarea.models.catalogue import MODELS, USERS_MODEL
from smallarea.models.prediction import PREDICTORS

ROOT = Path(__file__).resolve().parents[1]
# "areas", "households" and "linear" are also words for a table, an example and a distance.
MODEL_NAMES = {*MODELS, USERS_MODEL.name, *PREDICTORS} - {"areas", "households", "linear"}


@cache
def nodes():
    """Each node of the source with its place, but for the code that serves old files and names."""
    paths = [*ROOT.glob("src/smallarea/*.py"), *ROOT.glob("src/smallarea/cli/*.py")]
    for top in ("data", "models", "diagnostics"):
        paths += (path for path in (ROOT / top).rglob("*.py") if path.parent.name != "compat")
    trees = {path: ast.parse(path.read_text("utf-8")) for path in paths}
    return [(path, node) for path, tree in trees.items() for node in ast.walk(tree)]


def called(node):
    """The name of the function, if the node is a call."""
    return ast.unparse(node.func) if isinstance(node, ast.Call) else None


def asks_a_models_name(node):
    if not isinstance(node, ast.Compare):
        return False
    words = {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
    return bool(words & MODEL_NAMES) or "specification.kind" in ast.unparse(node)


def asks_data_by_name(node):
    return called(node) in ("getattr", "hasattr") and ast.unparse(node.args[0]).endswith("data")


def hides_names(node):
    return called(node) in ("locals", "SimpleNamespace", "import_module")


def names_a_value_own(node):
    if isinstance(node, ast.arg):
        return node.arg == "own"
    return isinstance(node, ast.Name) and node.id == "own"


def leaves_data_or_model_untyped(node):
    if not isinstance(node, ast.arg | ast.AnnAssign) or node.annotation is None:
        return False
    name = node.arg if isinstance(node, ast.arg) else ast.unparse(node.target)
    return name in ("data", "model") and ast.unparse(node.annotation) == "Any"


EXAMPLES = {
    asks_a_models_name: 'plan.name in ("bhf", "crossed")',
    asks_data_by_name: 'getattr(model.data, "waves", None)',
    hides_names: "locals()",
    names_a_value_own: "[own for own in draws]",
    leaves_data_or_model_untyped: "def fit(data: Any): ...",
}


@pytest.mark.parametrize("fault", EXAMPLES, ids=lambda fault: fault.__name__)
def test_no_line_of_the_source(fault):
    assert any(map(fault, ast.walk(ast.parse(EXAMPLES[fault]))))
    found = [f"{path.relative_to(ROOT)}:{node.lineno}" for path, node in nodes() if fault(node)]
    assert not found
