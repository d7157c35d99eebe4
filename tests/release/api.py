"""Turns rustdoc's JSON into facts about a public API, a line each, on which a program may rely.

A later version is compatible if it has every fact. Items go by the paths through which a user
reaches them, across re-exports between our crates, so they are free to move between modules.
Hidden items are not in the JSON. The bounds on type parameters are not compared.
"""

from collections.abc import Iterator
from typing import Any

Json = dict[str, Any]

# The compiler implements these by itself, and stable Rust cannot name them.
UNSTABLE_TRAITS = {"Freeze", "StructuralPartialEq", "UnsafeUnpin"}


def facts(crates: dict[str, Json], promised: list[str]) -> set[str]:
    """The facts of the `promised` crates. `crates` maps the name of each of ours to its JSON."""
    found: set[str] = set()
    for name in promised:
        found.update(Crate(crates[name], crates).members(crates[name]["root"], name))
    return found


class Crate:
    def __init__(self, data: Json, crates: dict[str, Json]) -> None:
        self.data = data
        self.crates = crates

    def item(self, number: int) -> Json:
        item: Json = self.data["index"][str(number)]
        return item

    def members(self, module: int, path: str) -> Iterator[str]:
        for number in self.item(module)["inner"]["module"]["items"]:
            item = self.item(number)
            if "use" in item["inner"]:
                yield from self.re_export(item["inner"]["use"], path)
            else:
                yield from self.describe(item, f"{path}::{item['name']}")

    def re_export(self, use: Json, path: str) -> Iterator[str]:
        found = self.resolve(use["id"])
        if found is None:
            yield f"{path}::{use['name']} is {'::'.join(self.origin(use['id']))}"
            return
        crate, number = found
        if use["is_glob"]:
            yield from crate.members(number, path)
        else:
            yield from crate.describe(crate.item(number), f"{path}::{use['name']}")

    def origin(self, number: int) -> list[str]:
        path: list[str] = self.data["paths"][str(number)]["path"]
        return path

    def resolve(self, number: int) -> "tuple[Crate, int] | None":
        """Where an item is defined, unless that is in somebody else's crate."""
        if str(number) in self.data["index"]:
            return self, number
        origin = self.origin(number)
        if origin[0] not in self.crates:
            return None
        crate = Crate(self.crates[origin[0]], self.crates)
        for key, entry in crate.data["paths"].items():
            if entry["path"] == origin and key in crate.data["index"]:
                return crate, int(key)
        return None

    def describe(self, item: Json, path: str) -> Iterator[str]:
        ((kind, inner),) = item["inner"].items()
        yield f"{kind} {path}"
        exhaustive = "non_exhaustive" not in str(item["attrs"])
        if kind == "module":
            yield from self.members(item["id"], path)
        elif kind == "function":
            yield from self.function(inner, path)
        elif kind in ("struct", "variant"):
            yield from self.fields(inner["kind"], path, exhaustive)
        elif kind == "enum":
            variants = [self.item(number) for number in inner["variants"]]
            for variant in variants:
                yield from self.describe(variant, f"{path}::{variant['name']}")
            if exhaustive and not inner["has_stripped_variants"]:
                yield f"{path} has exactly the variants {sorted(it['name'] for it in variants)}"
        elif kind == "trait":
            yield from self.trait(inner, path)
        elif kind in ("constant", "assoc_const", "static", "type_alias"):
            yield f"{path}: {self.spell(inner['type'])}"
        elif kind == "proc_macro":
            yield from (f"{path} reads #[{helper}]" for helper in inner["helpers"])
        if kind in ("struct", "enum"):
            for number in inner["impls"]:
                yield from self.implementation(self.item(number)["inner"]["impl"], path)

    def function(self, function: Json, path: str) -> Iterator[str]:
        inputs = ", ".join(self.spell(type_) for _name, type_ in function["sig"]["inputs"])
        header = function["header"]
        prefix = "async " * header["is_async"] + "unsafe " * header["is_unsafe"]
        yield f"{prefix}fn {path}({inputs}) -> {self.spell(function['sig']['output']) or '()'}"
        if header["is_const"]:
            yield f"const fn {path}"

    def fields(self, kind: Json | str, path: str, exhaustive: bool) -> Iterator[str]:
        numbers: list[int | None] = []
        if isinstance(kind, dict):
            (content,) = kind.values()
            numbers = content if "tuple" in kind else content["fields"]
            has_private = None in numbers if "tuple" in kind else content["has_stripped_fields"]
            exhaustive = exhaustive and not has_private
        fields = [self.item(number) for number in numbers if number is not None]
        for field in fields:
            yield f"field {path}.{field['name']}: {self.spell(field['inner']['struct_field'])}"
        if exhaustive:
            yield f"{path} has exactly the fields {sorted(field['name'] for field in fields)}"

    def trait(self, trait: Json, path: str) -> Iterator[str]:
        required = []
        for item in map(self.item, trait["items"]):
            yield from self.describe(item, f"{path}::{item['name']}")
            if not item["inner"].get("function", {}).get("has_body"):
                required.append(item["name"])
        yield f"{path} requires exactly {sorted(required)}"
        if trait["is_dyn_compatible"]:
            yield f"{path} is dyn compatible"
        for number in trait["implementations"]:
            yield f"impl {path} for {self.spell(self.item(number)['inner']['impl']['for'])}"

    def implementation(self, block: Json, path: str) -> Iterator[str]:
        if block["trait"] is None:
            for item in map(self.item, block["items"]):
                yield from self.describe(item, f"{path}::{item['name']}")
        elif block["blanket_impl"] is None and not block["is_negative"]:
            trait = self.spell(block["trait"])
            if trait not in UNSTABLE_TRAITS:
                yield f"{path}: impl {trait} for {self.spell(block['for'])}"

    def spell(self, node: Any) -> str:
        """A type, or a part of one, without lifetimes and without the modules in its paths."""
        if node is None:
            return ""
        if isinstance(node, list):
            return ", ".join(filter(None, map(self.spell, node)))
        if not isinstance(node, dict):
            return str(node)
        if "path" in node and "id" in node:
            return self.spell_path(node)
        if "borrowed_ref" in node:
            reference = node["borrowed_ref"]
            return ("&mut " if reference["is_mutable"] else "&") + self.spell(reference["type"])
        if "tuple" in node:
            return f"({self.spell(node['tuple'])})"
        if "slice" in node:
            return f"[{self.spell(node['slice'])}]"
        if "impl_trait" in node:
            return f"impl {self.spell(node['impl_trait'])}"
        ignored = ("lifetime", "outlives", "generic_params", "modifier", "use")
        return self.spell([value for key, value in node.items() if key not in ignored])

    def spell_path(self, node: Json) -> str:
        known = self.data["paths"].get(str(node["id"]))
        name: str = known["path"][-1] if known else node["path"].split("::")[-1]
        arguments = self.spell(node["args"])
        return f"{name}<{arguments}>" if arguments else name
