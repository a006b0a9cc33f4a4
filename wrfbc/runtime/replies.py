"""The reply that a worker sends back for a task."""

import copy
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from wrfbc.core.errors import WrfbcError

Task = TypeVar("Task")
Result = TypeVar("Result")


@dataclass
class Reply:
    """A task's result, or the error that it raised.

    Sending errors as data keeps them apart from failures of the workers or of the cluster.
    """

    result: Any = None
    error: Exception | None = None

    @classmethod
    def to(cls, job: Callable[[Any], Any], task: Any) -> "Reply":
        """Run the task, and return its result or its error as a Reply."""
        try:
            return cls(job(task))
        except Exception as error:
            error.add_note(f"In a worker:\n{''.join(traceback.format_tb(error.__traceback__))}")
            return cls(error=error)

    def result_or_raise(self) -> Any:
        """Return the result, or raise the error."""
        if isinstance(self.error, WrfbcError):  # it may have been unpickled in a thread that knows no command
            raise copy.copy(self.error)
        if self.error:
            raise self.error
        return self.result
