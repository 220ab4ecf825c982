"""Write api.md from the docstrings: python docs/generate_api.py"""

import inspect
from pathlib import Path
from typing import Any

import smallarea as sa
from smallarea.models import parts, terms

PAGE = Path(__file__).with_name("api.md")


def _signature(item: Any) -> str:
    is_term = inspect.isclass(item) and issubclass(item, terms.Term) and item is not terms.Term
    if inspect.isclass(item) and not is_term and item not in (sa.Method, sa.Sampling, terms.Scale):
        return ""
    signature = inspect.signature(item)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature(bare))


def _entry(prefix: str, name: str, item: Any) -> str:
    summary, _, rest = (inspect.getdoc(item) or "").partition("\n\n")
    details = f"\n\n```text\n{rest}\n```" if rest else ""
    signature = f"`{prefix}.{name}{_signature(item)}`"
    return f"### {name}\n\n{signature}\n\n{summary}{details}"


def page() -> str:
    """The reference, as Markdown."""
    groups = {
        "Functions and classes": ("sa", sa, sorted(sa.__all__, key=str.casefold)),
        "Builders": ("sa.models", sa.models, sa.models.MODELS),
        "Terms": ("sa.models.terms", terms, terms.__all__),
        "Shared parts": ("sa.models.parts", parts, parts.__all__),
        "Plots": ("sa.plots", sa.plots, sa.plots.__all__),
        "Examples": ("sa.examples", sa.examples, sa.examples.__all__),
    }
    blocks = ["# API reference", "Made from the docstrings. `sa` is `smallarea`."]
    for title, (prefix, module, names) in groups.items():
        items = {name: getattr(module, name) for name in names}
        blocks += [f"## {title}", *(_entry(prefix, n, i) for n, i in items.items() if callable(i))]
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
