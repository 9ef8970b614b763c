"""Which command is running."""

from contextvars import ContextVar

running_command: ContextVar[str] = ContextVar("running_command", default="")
