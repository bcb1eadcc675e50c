"""Shows how far k-means has come, which is one long call into C++."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from faiss_rslm._loader import native
from faiss_rslm._progress import progress_bar

_SECONDS_BETWEEN_UPDATES = 0.2


@contextmanager
def training_bar(shown: bool) -> Iterator[None]:
    """Follow the training of any `IndexIVFRslm` on this thread, on a terminal or in a notebook."""
    progress, done = native.TrainingProgress(), threading.Event()
    with progress_bar(100, "training", "%", shown) as bar:

        def follow() -> None:
            while not done.wait(_SECONDS_BETWEEN_UPDATES):
                bar.update(int(100 * progress.share()) - bar.n)

        follower = threading.Thread(target=follow, daemon=True)
        follower.start()
        try:
            progress.start()
            yield
        finally:
            progress.stop()
            done.set()
            follower.join()
        bar.update(100 - bar.n)
