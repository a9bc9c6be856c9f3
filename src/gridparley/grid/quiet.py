"""pandapower logs advice and warns of deprecations that mean nothing to our users."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# Both settings are global, so federates in threads must take turns to restore them properly.
_LOCK = threading.RLock()


@contextmanager
def quietly() -> Iterator[None]:
    logger = logging.getLogger("pandapower")
    with _LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        level = logger.level
        logger.setLevel(logging.CRITICAL)
        try:
            yield
        finally:
            logger.setLevel(level)
