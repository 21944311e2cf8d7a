"""Makes a fork wait for the work that other threads have under way.

A child has only the thread that forked, so a lock that another thread held would stay taken for ever, over
data that was half changed. A fork therefore waits for each guard, and for Numba's compiler.
"""

import os
import threading
import weakref
from contextlib import ExitStack

from numba.core.compiler_lock import global_compiler_lock

_locks: "weakref.WeakSet[threading.RLock]" = weakref.WeakSet()
_registry_lock = threading.RLock()
_forking = threading.local()


def fork_guard() -> "threading.RLock":
    """A new lock that forks wait for. Its holder must not run the user's code, or make or take another.

    It is reentrant, so that a signal handler which forks does not wait for its own thread.
    """
    lock = threading.RLock()
    with _registry_lock:
        _locks.add(lock)
    return lock


# For imports on first use. A child forked in the middle of another thread's would wait for it for ever.
IMPORTING = fork_guard()


def _before_fork() -> None:
    held = _forking.held = ExitStack()
    held.enter_context(_registry_lock)
    for lock in list(_locks):
        held.enter_context(lock)
    held.enter_context(global_compiler_lock)  # Last, because the holders of the others may compile.


def _after_fork() -> None:
    _forking.held.close()


os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)
