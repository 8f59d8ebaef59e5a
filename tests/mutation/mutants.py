"""Small wrong versions of a module: each differs from it in one expression or statement."""

import ast
import copy
import difflib
from collections import Counter
from dataclasses import dataclass

_COMPARISONS = {
    ast.Lt: (ast.LtE, ast.GtE),
    ast.LtE: (ast.Lt, ast.Gt),
    ast.Gt: (ast.GtE, ast.LtE),
    ast.GtE: (ast.Gt, ast.Lt),
    ast.Eq: (ast.NotEq,),
    ast.NotEq: (ast.Eq,),
    ast.Is: (ast.IsNot,),
    ast.IsNot: (ast.Is,),
    ast.In: (ast.NotIn,),
    ast.NotIn: (ast.In,),
}
_ARITHMETIC = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.FloorDiv: ast.Mult,
    ast.BitOr: ast.BitAnd,
    ast.BitAnd: ast.BitOr,
}
_PAIRS = {"min": "max", "any": "all", "floor": "ceil"}
_OPPOSITES = _PAIRS | {second: first for first, second in _PAIRS.items()}
_NOT_LOGIC = ("annotation", "returns", "decorator_list", "exc")  # types, and an error's wording


@dataclass(frozen=True)
class Mutant:
    name: str  # it has no line number, so that it outlasts an edit elsewhere
    line: int
    source: str
    diff: str


def mutants(source):
    tree, seen = ast.parse(source), Counter()
    original = ast.unparse(tree)
    for parent, field, index, scope in list(_places(tree, ())):
        node = _swap(parent, field, index)
        for changed in _changes(node):
            # A constant alone says too little, so it is named with what surrounds it.
            around = isinstance(node, ast.Constant)
            before = _first_line(parent if around else node)
            _swap(parent, field, index, changed)
            after, mutated = _first_line(parent if around else changed), ast.unparse(tree)
            _swap(parent, field, index, node)
            name = f"{'.'.join(scope) or 'module'}: {before} -> {after}"
            seen[name] += 1
            name += f" #{seen[name]}" if seen[name] > 1 else ""
            lines = difflib.unified_diff(
                original.split("\n"), mutated.split("\n"), n=0, lineterm=""
            )
            diff = "\n".join(line for line in list(lines)[2:] if not line.startswith("@@"))
            yield Mutant(name, node.lineno, mutated, diff)


def _places(parent, scope):
    """Where each node below `parent` hangs, with the names of the definitions around it."""
    if isinstance(parent, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
        scope = (*scope, parent.name)
    for field, value in ast.iter_fields(parent):
        children = enumerate(value) if isinstance(value, list) else [(None, value)]
        for index, child in children if field not in _NOT_LOGIC else ():
            if isinstance(child, ast.AST) and not isinstance(child, ast.JoinedStr):
                yield parent, field, index, scope
                yield from _places(child, scope)


def _swap(parent, field, index, new=None):
    old = getattr(parent, field) if index is None else getattr(parent, field)[index]
    if new is not None and index is None:
        setattr(parent, field, new)
    elif new is not None:
        getattr(parent, field)[index] = new
    return old


def _first_line(node):
    return ast.unparse(node).split("\n")[0]


def _with(node, **fields):
    changed = copy.copy(node)
    vars(changed).update(fields)
    return changed


def _each_left_out(items):
    return [items[:at] + items[at + 1 :] for at in range(len(items))]


def _changes(node):
    return [*_changed_statements(node), *_changed_operators(node), *_changed_values(node)]


def _changed_statements(node):
    match node:
        case ast.If() | ast.IfExp():
            yield from (_with(node, test=ast.Constant(each)) for each in (True, False))
        case ast.Expr(ast.Call() | ast.Await()) | ast.Raise() | ast.Continue() | ast.Break():
            yield ast.Pass()
        case ast.Assign(targets=[ast.Attribute() | ast.Subscript() | ast.Tuple(), *_]):
            yield ast.Pass()
        case ast.AugAssign():
            yield ast.Pass()
            if type(node.op) in _ARITHMETIC:
                yield _with(node, op=_ARITHMETIC[type(node.op)]())


def _changed_operators(node):
    match node:
        case ast.Compare(ops=ops):
            for at, op in enumerate(ops):
                for other in _COMPARISONS[type(op)]:
                    yield _with(node, ops=[*ops[:at], other(), *ops[at + 1 :]])
        case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
            yield _with(node, op=_ARITHMETIC[type(op)]())
        case ast.BoolOp(op=op):
            yield _with(node, op=ast.Or() if isinstance(op, ast.And) else ast.And())
            yield from (_with(node, values=rest) for rest in _each_left_out(node.values))
        case ast.UnaryOp(ast.Not() | ast.USub()):
            yield node.operand


def _changed_values(node):
    match node:
        case ast.Constant(bool(value)):
            yield _with(node, value=not value)
        case ast.Constant(int(value) | float(value)):
            yield _with(node, value=value + 1)
        case ast.Name(name, ast.Load()) if name in _OPPOSITES:
            yield _with(node, id=_OPPOSITES[name])
        case ast.Attribute(attr=name) if name in _OPPOSITES:
            yield _with(node, attr=_OPPOSITES[name])
        case ast.Call(ast.Name("min" | "max"), [_, _, *_]):
            yield from node.args
        case ast.Call(ast.Name("replace")):
            yield from (_with(node, keywords=rest) for rest in _each_left_out(node.keywords))
        case ast.Tuple(ctx=ast.Load()) | ast.List(ctx=ast.Load()) | ast.Set():
            yield from (_with(node, elts=rest) for rest in _each_left_out(node.elts))
