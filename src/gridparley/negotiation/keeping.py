"""Saves and restores what the networks remember, when a request asks for it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from gridparley.negotiation.messages import Answer, Request


@contextmanager
def kept(request: Request, answer: Answer, stateful: Mapping[str, object]) -> Iterator[None]:
    """Wraps the making of `answer`. The names in `stateful` are unique in the federation."""
    yield
