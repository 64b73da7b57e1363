"""Targets, regions, univariate samplers and methods by name, from the built-ins and installed plug-ins."""

import sys
import threading
from collections.abc import Callable, Mapping
from functools import cache, lru_cache, partial
from importlib import metadata
from typing import Any

import pluggy

from samplerkit.errors import ArgumentError, warn
from samplerkit.numerics.arguments import suggestion

__all__ = ["method", "owners", "region", "register", "target", "univariate_sampler", "unregister"]

Factory = Callable[..., Any]

BUILT_IN = "samplerkit"
"""The owner of what ships in the box."""

hookimpl = pluggy.HookimplMarker("samplerkit")
_hookspec = pluggy.HookspecMarker("samplerkit")
_KINDS = ("target", "region", "univariate_sampler", "method")


class _Hooks:
    @_hookspec
    def samplerkit_targets(self) -> Any:
        """A dict from name to a callable that makes a Target."""

    @_hookspec
    def samplerkit_regions(self) -> Any:
        """A dict from name to a callable that makes a Region."""

    @_hookspec
    def samplerkit_univariate_samplers(self) -> Any:
        """A dict from name to a callable that makes a UnivariateSampler."""

    @_hookspec
    def samplerkit_methods(self) -> Any:
        """A dict from name to a callable of (problem, **options) that makes a Kernel."""

    @_hookspec
    def samplerkit_candidates(self, problem: Any) -> Any:
        """A list of (method name, options) for `auto` to consider on this Problem."""


_manager = pluggy.PluginManager("samplerkit")
_manager.add_hookspecs(_Hooks)
_offers: dict[str, tuple[str, dict[str, dict[str, Factory]]]] = {}
"""For each registered plug-in: its owner, and its factories by kind and name."""
_lock = threading.RLock()


def target(name: str) -> Factory:
    """The factory registered for a target. Names ignore letter case, and `-` and `_` are the same."""
    return _find("target", name)


def region(name: str) -> Factory:
    return _find("region", name)


def univariate_sampler(name: str) -> Factory:
    return _find("univariate_sampler", name)


def method(name: str) -> Factory:
    return _find("method", name)


def owners(kind: str) -> dict[str, list[str]]:
    """The names of one kind ("target", "region", "univariate_sampler" or "method"), and who provides each."""
    if kind not in _KINDS:
        raise ArgumentError(f"unknown kind {kind!r}. {suggestion(kind, _KINDS)}")
    found: dict[str, list[str]] = {}
    spellings: dict[str, str] = {}
    for owner, name, _ in _entries(kind):
        found.setdefault(spellings.setdefault(_key(name), name), []).append(owner)
    return found


def register(plugin: object, owner: str | None = None) -> None:
    """Add a module or object with `@hookimpl` functions, for a plug-in that is not installed."""
    owner = owner or getattr(plugin, "__name__", type(plugin).__name__)
    with _lock:
        if _manager.is_registered(plugin):
            return
        key = f"{owner} {id(plugin)}"
        try:
            _manager.register(plugin, key)
            _offers[key] = owner, {kind: _ask(key, kind) for kind in _KINDS}
            for hook in _manager.get_hookcallers(plugin) or []:
                if not hook.has_spec() and not hook.get_hookimpls()[-1].optionalhook:
                    known = [name for name in vars(_Hooks) if name.startswith("samplerkit_")]
                    raise ArgumentError(f"unknown hook {hook.name!r}. {suggestion(hook.name, known)}")
        except BaseException:
            unregister(plugin)
            raise


def unregister(plugin: object) -> None:
    with _lock:
        if (key := _manager.get_name(plugin)) is not None:
            _manager.unregister(plugin)
            _offers.pop(key, None)


def advisers(problem: Any) -> list[tuple[str, Callable[[], Any]]]:
    """Each `samplerkit_candidates` with its owner, ready to call; so that one can fail and the rest go on."""
    with _lock:
        _discover()
        return [
            (_offers[hook.plugin_name][0], partial(hook.function, *[problem] * len(hook.argnames)))
            for hook in _manager.hook.samplerkit_candidates.get_hookimpls()
        ]


def _ask(key: str, kind: str) -> dict[str, Factory]:
    factories: dict[str, Factory] = {}
    for hook in getattr(_manager.hook, f"samplerkit_{kind}s").get_hookimpls():
        if hook.plugin_name == key and (found := hook.function()) is not None:
            if not isinstance(found, Mapping) or not all(
                isinstance(n, str) and callable(f) for n, f in found.items()
            ):
                raise ArgumentError(
                    f"samplerkit_{kind}s must return a dict from name to factory, not {found!r:.80}"
                )
            factories.update(found)
    return factories


def _entries(kind: str) -> list[tuple[str, str, Factory]]:
    with _lock:
        _discover()
        return [
            (owner, name, factory)
            for owner, kinds in _offers.values()
            for name, factory in kinds[kind].items()
        ]


@cache
def _unloaded() -> list[metadata.EntryPoint]:
    return list(metadata.entry_points(group="samplerkit"))


def _discover() -> None:
    """pluggy's own loader stops at the first plug-in that fails, so each is loaded here."""
    failures = []
    for entry in list(_unloaded()):
        # A plug-in may look up a name while it is being imported, before its own hooks exist.
        spec = getattr(sys.modules.get(entry.module), "__spec__", None)
        if not any(other is entry for other in _unloaded()) or getattr(spec, "_initializing", False):
            continue
        owner = entry.name if entry.dist is None else entry.dist.name
        try:
            register(entry.load(), owner)
        except (Exception, SystemExit) as error:
            failures.append(
                f"the plug-in {entry.name!r} from {owner} was skipped: {type(error).__name__}: {error}"
            )
        _unloaded()[:] = [other for other in _unloaded() if other is not entry]
    for failure in failures:  # last, in case warnings are errors
        warn(failure)


@lru_cache(maxsize=1024)
def _key(name: str) -> str:
    return name.lower().replace("-", "").replace("_", "").replace(" ", "")


def same_name(first: str, second: str) -> bool:
    return _key(first) == _key(second)


def _find(kind: str, name: str) -> Factory:
    """`owner:name` settles a clash."""
    label = kind.replace("_", " ")
    if not isinstance(name, str):
        raise ArgumentError(f"the name of a {label} must be a string, not {name!r:.80}")
    entries, (wanted, _, short) = _entries(kind), name.rpartition(":")
    matches = [e for e in entries if _key(e[1]) == _key(short) and _key(wanted) in ("", _key(e[0]))]
    if not matches:
        raise ArgumentError(f"unknown {label} {name!r}. {suggestion(name, {e[1] for e in entries})}")
    if any(factory is not matches[0][2] for _, _, factory in matches):
        choices = " or ".join(f"'{owner}:{short}'" for owner, _, _ in matches)
        claimants = " and ".join(owner for owner, _, _ in matches)
        raise ArgumentError(f"the {label} name {name!r} is claimed by {claimants}. Write {choices}.")
    return matches[0][2]
