"""What the source's modules take from each other. Run this file to list what they should not."""

import ast
from pathlib import Path

ROOT = Path(__file__).parent.parent
PACKAGES = ("sparcom", "sparcom_ops", "solvers")
#: Names that are documented for use from outside: of PyLops's operators, named tuples and os.
OFFERED = {"_matvec", "_rmatvec", "_matmat", "_rmatmat", "_adjoint", "_transpose"}
OFFERED |= {"_replace", "_asdict", "_fields", "_make", "_exit"}
#: Numba's switch for code that allocates nothing.
OFFERED |= {"_nrt"}


def read_sources(root=ROOT):
    """Return the text of each source file, by its path from the root."""
    paths = (path for package in PACKAGES for path in sorted((root / package).rglob("*.py")))
    return {path.relative_to(root).as_posix(): path.read_text("utf-8") for path in paths}


def is_private(name):
    # Names with an underscore at both ends are protocols, such as Jupyter's _repr_png_.
    return name.startswith("_") and not name.endswith("_") and name not in OFFERED


def module_name(path):
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def imports(path, tree):
    """Yield the line and the full dotted name of everything imported, wherever that happens."""
    for node in ast.walk(tree):
        match node:
            case ast.Import(names):
                yield from ((node.lineno, alias.name) for alias in names)
            case ast.ImportFrom(module, names, level):
                start = path.split("/")[:-level] if level else []
                for alias in names:
                    yield node.lineno, ".".join(filter(None, [*start, module, alias.name]))
            case ast.Call(ast.Name("import_module"), [ast.Constant(str(name))]):
                yield node.lineno, name


def members(cls):
    """Return the names that a class's own body gives to it and to its objects."""
    names = set()
    for node in cls.body:
        match node:
            case (
                ast.FunctionDef(name) | ast.AnnAssign(ast.Name(name)) | ast.Assign([ast.Name(name)])
            ):
                names.add(name)
    for node in ast.walk(cls):
        match node:
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                names.add(name)
    return names


def classes(tree):
    return [node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]


def foreign_imports(path, tree, modules):
    for line, name in imports(path, tree):
        parts = name.split(".")
        for depth, part in enumerate(parts):
            holder = "/".join(parts[:depth]) + "/"
            is_module = ".".join(parts[: depth + 1]) in modules
            if is_private(part) and not (is_module and path.startswith(holder)):
                yield line, f"imports {name}"


def foreign_attributes(tree):
    own = set().union(*map(members, classes(tree)))
    own |= {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
    for node in ast.walk(tree):
        match node:
            case (
                ast.Attribute(attr=name)
                | ast.keyword(str(name))
                | ast.Call(ast.Name("getattr" | "setattr" | "hasattr"), [_, ast.Constant(name), *_])
            ) if is_private(name) and name not in own:
                yield node.lineno, f"uses .{name}"


def foreign_overrides(path, tree, homes):
    def inherited(cls, home):
        for base in cls.bases:
            name = ast.unparse(base).partition("[")[0].rpartition(".")[2]
            for base_home, parent in homes.get(name, []):
                if parent is not cls and (base_home == home or is_imported(name, home)):
                    yield from members(parent) if base_home != path else ()
                    yield from inherited(parent, base_home)

    def is_imported(name, home):
        return all(other != home for other, _ in homes[name])

    for cls in classes(tree):
        for name in filter(is_private, members(cls) & set(inherited(cls, path))):
            yield cls.lineno, f"{cls.name} overrides .{name}"


def private_uses(sources):
    """Return a line for each use of an underscore name that belongs to another module."""
    trees = {path: ast.parse(text) for path, text in sources.items()}
    modules = set(map(module_name, trees))
    homes = {}
    for path, tree in trees.items():
        for cls in classes(tree):
            homes.setdefault(cls.name, []).append((path, cls))
    lines = []
    for path, tree in trees.items():
        found = {
            *foreign_imports(path, tree, modules),
            *foreign_attributes(tree),
            *foreign_overrides(path, tree, homes),
        }
        lines += [f"{path}:{line}: {what}" for line, what in sorted(found)]
    return lines


def import_cycles(sources):
    """Return the shortest circle of imports through each module that lies on one, once each."""
    modules = set(map(module_name, sources))
    needs = {}
    for path, text in sources.items():
        tree = ast.parse(text)
        tree.body = [n for n in tree.body if not ast.unparse(n).startswith("if TYPE_CHECKING")]
        names = (name for _, name in imports(path, tree))
        homes = {name if name in modules else name.rpartition(".")[0] for name in names}
        needs[module_name(path)] = sorted(homes & modules - {module_name(path)})
    cycles = {}
    for start in sorted(needs):
        routes = [[start]]
        reached = set()
        for route in routes:  # grows as it goes, so the search is breadth first
            if start in needs[route[-1]]:
                cycles.setdefault(frozenset(route), " -> ".join([*route, start]))
                break
            routes += [[*route, name] for name in needs[route[-1]] if name not in reached]
            reached.update(needs[route[-1]])
    return list(cycles.values())


if __name__ == "__main__":
    print(*private_uses(read_sources()), *import_cycles(read_sources()), sep="\n")
