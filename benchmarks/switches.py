"""Switching a rule off without an option for it in the product: one expression of its function is replaced."""

import inspect
import pkgutil
import sys
import textwrap
from contextlib import ExitStack, contextmanager
from typing import NamedTuple
from unittest.mock import patch

import numba
from numba.extending import is_jitted


class Switch(NamedTuple):
    """In the `function` of `bci_online`, given as `module:name`, the text `on` becomes `off`."""

    function: str
    on: str
    off: str

    def code(self):
        """The function, and its code with the rule off."""
        found = pkgutil.resolve_name(f"bci_online.{self.function}")
        function = getattr(found, "py_func", getattr(found, "__func__", found))
        text = textwrap.dedent(inspect.getsource(function))
        if self.on not in text:
            raise LookupError(f"{self.function} no longer holds `{self.on}`.")
        module = compile(text.replace(self.on, self.off), self.function, "exec")
        return function, next(part for part in module.co_consts if getattr(part, "co_name", "") == function.__name__)


@contextmanager
def switched_off(*switches):
    with ExitStack() as stack:
        for switch in switches:
            function, code = switch.code()
            stack.callback(setattr, function, "__code__", function.__code__)
            function.__code__, names = code, vars(sys.modules[function.__module__])
            if is_jitted(names.get(function.__name__)):  # its callers are compiled again too, and not into the cache
                fresh = {name: numba.njit(loop.py_func) for name, loop in names.items() if is_jitted(loop)}
                stack.enter_context(patch.dict(names, fresh))
        yield
