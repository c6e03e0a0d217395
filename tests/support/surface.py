"""Describes the Python names that a user's code can depend on. See tests/release/README.md."""

import ast
import dataclasses
import enum
import functools
import importlib
import inspect
import textwrap
import typing

import pydantic

# Names outside `gridpact.__all__` that the docs use.
DOCUMENTED = {
    "gridpact.testing": ["assert_conforms", "assert_replays"],
    "gridpact.scenarios.states": ["States"],
    "gridpact.grids.powerflow": ["solve_power_flow"],
    "gridpact.grids.sources": ["read_grid"],
    "gridpact.opf.single": ["solve_opf"],
}


def is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.split(".")[0] == "gridpact"


def classes_in(annotation):
    """Our classes in an annotation such as `dict[str, Offer] | None`."""
    if isinstance(annotation, list):
        return [cls for part in annotation for cls in classes_in(part)]
    if isinstance(annotation, typing.TypeVar):
        return classes_in(annotation.__bound__)
    origin = typing.get_origin(annotation) or annotation
    parts = typing.get_args(annotation)
    inner = classes_in(list(parts[:1] if origin is typing.Annotated else parts))
    return list(dict.fromkeys([origin, *inner] if is_ours(origin) else inner))


def hints(thing):
    try:
        return typing.get_type_hints(thing)
    except NameError:  # a name that is imported for the type checker alone
        return {k: v for k, v in inspect.get_annotations(thing).items() if not isinstance(v, str)}


def literal(value):
    """A default as source text; `...` for one that is no plain value."""
    try:
        ast.literal_eval(repr(value))
    except (ValueError, SyntaxError):
        return "..."
    return repr(value)


class Source(str):
    __repr__ = str.__str__


def parameters(function):
    """Such as `(folder, name, *, jobs=1)`."""
    bare = [
        p.replace(
            annotation=p.empty,
            default=p.empty if p.default is p.empty else Source(literal(p.default)),
        )
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]
    return str(inspect.Signature(bare))


def assigned_in_init(cls):
    """The attributes that a class's own `__init__` sets."""
    init = vars(cls).get("__init__")
    if not inspect.isfunction(init) or not init.__code__.co_filename.endswith(".py"):
        return []
    tree = ast.parse(textwrap.dedent(inspect.getsource(init)))
    return [
        node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and ast.unparse(node.value) == "self"
    ]


@dataclasses.dataclass
class Member:
    parameters: str = ""  # empty for a field or property
    gives: list = dataclasses.field(default_factory=list)
    takes: dict = dataclasses.field(default_factory=dict)
    is_abstract: bool = False


def member(thing):
    if isinstance(thing, property | functools.cached_property):
        getter = thing.fget if isinstance(thing, property) else thing.func
        return Member(gives=classes_in(hints(getter).get("return")))
    if inspect.isclass(thing):
        return Member(gives=classes_in(thing))
    if not inspect.isroutine(thing):
        return Member()
    takes = {name: classes_in(hint) for name, hint in hints(thing).items()}
    gives = takes.pop("return", [])
    return Member(parameters(thing), gives, takes, getattr(thing, "__isabstractmethod__", False))


@functools.cache
def members(cls):
    """A class's public fields, properties and methods, and its constructor as `__init__`."""
    bases = list(filter(is_ours, reversed(cls.__mro__)))
    found = {name: Member() for base in bases for name in assigned_in_init(base)}
    found |= {name: Member(gives=classes_in(hint)) for name, hint in hints(cls).items()}
    for name in (name for base in bases for name in vars(base) if name[0] != "_"):
        value = getattr(cls, name, None)
        if name not in found or inspect.isclass(value):
            found[name] = member(value)
    if issubclass(cls, pydantic.BaseModel):
        cls.model_rebuild()  # until a deferred model is built, its signature is only `**data`
        inherited = {*dir(pydantic.BaseModel), *hints(pydantic.BaseModel)}
        found = {name: found[name] for name in found if name not in inherited}
    public = {name: found[name] for name in found if name[0] != "_"}
    return {"__init__": Member(parameters(cls)), **public} if can_be_built(cls) else public


def can_be_built(cls):
    if issubclass(cls, enum.Enum) or getattr(cls, "_is_protocol", False):
        return False
    return not issubclass(cls, Exception) or inspect.isfunction(cls.__init__)


def module_members(name):
    module = importlib.import_module(name)
    names = DOCUMENTED.get(name) or module.__all__
    return {name: member(getattr(module, name)) for name in names if hasattr(module, name)}


def break_in_parameters(released, today):
    """Why a call that fits `released` may not fit `today`, or None."""
    old, new = (parsed(text) for text in (released, today))
    positional = [[n for n, p in side.items() if p.kind < p.VAR_POSITIONAL] for side in (old, new)]
    for name, was in old.items():
        if was.kind in (was.VAR_POSITIONAL, was.VAR_KEYWORD):
            if all(p.kind != was.kind for p in new.values()):
                return f"{was} is gone"
        elif name not in new:
            return f"{name} is gone"
        elif new[name].kind not in (was.kind, was.POSITIONAL_OR_KEYWORD):
            return f"{name} is now {new[name].kind.description}"
        elif name == "format_version" and new[name].default > was.default:
            continue  # it is there to rise, and test_runs.py opens the earlier formats
        elif was.default is not was.empty and new[name].default != was.default:
            return f"{name} no longer defaults to {literal(was.default)}"
    if positional[1][: len(positional[0])] != positional[0]:
        return f"the order is now {today}"
    for name, p in new.items():
        is_variadic = p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        if name not in old and p.default is p.empty and not is_variadic:
            return f"{name} is newly required"
    return None


def parsed(text):
    """The parameters in a text that `parameters` wrote."""
    args, kind = ast.parse(f"def f{text}: ...").body[0].args, inspect.Parameter
    leading = [(a, kind.POSITIONAL_ONLY) for a in args.posonlyargs]
    leading += [(a, kind.POSITIONAL_OR_KEYWORD) for a in args.args]
    defaults = [None] * (len(leading) - len(args.defaults)) + args.defaults
    rows = [(*pair, default) for pair, default in zip(leading, defaults, strict=True)]
    rows.append((args.vararg, kind.VAR_POSITIONAL, None))
    keywords = zip(args.kwonlyargs, args.kw_defaults, strict=True)
    rows += [(a, kind.KEYWORD_ONLY, default) for a, default in keywords]
    rows.append((args.kwarg, kind.VAR_KEYWORD, None))
    return {
        a.arg: kind(a.arg, k, default=ast.literal_eval(default) if default else kind.empty)
        for a, k, default in rows
        if a
    }


def breaks_in_python(released):
    """Follows each recorded name, field and result to what stands there today.

    Classes are matched by where they are reached, so one that is not exported may be renamed.
    """
    waiting = [(name, module_members(name)) for name in ("gridpact", *DOCUMENTED)]
    seen = set()
    for owner, today in waiting:
        for name, was in released[owner].items():
            if name not in today:
                yield f"{owner}.{name} is gone"
                continue
            yield from (f"{owner}.{name}: {why}" for why in breaks_in_member(was, today[name]))
            reached = {"gives": today[name].gives, **today[name].takes}
            for link in was.keys() - {"parameters", "is_abstract"}:
                classes = reached.get(link, [])
                if len(classes) < len(was[link]):
                    yield f"{owner}.{name}: {link} is no longer annotated as {was[link]}"
                for old, new in zip(was[link], classes, strict=False):
                    new = next((cls for cls in classes if cls.__name__ == old), new)
                    if (old, new) not in seen:
                        seen.add((old, new))
                        waiting.append((old, members(new)))
        for name in today.keys() - released[owner].keys():
            if today[name].is_abstract:
                yield f"{owner}.{name} must newly be written by a subclass"


def breaks_in_member(was, today):
    if bool(today.parameters) != ("parameters" in was):
        yield "a field became a method, or a method a field"
    elif today.parameters and (why := break_in_parameters(was["parameters"], today.parameters)):
        yield why
    if today.is_abstract and not was.get("is_abstract"):
        yield "must newly be written by a subclass"
