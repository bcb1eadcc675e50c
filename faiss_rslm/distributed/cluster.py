"""The cluster to run on."""

from contextlib import ExitStack

from distributed import Client, LocalCluster


def client_or_local(client: Client | None, cleanup: ExitStack, mapped: bool = False) -> Client:
    """The user's client, or else that of a new cluster of local processes, which ends with `cleanup`."""
    if client is not None:
        return client
    # Without a dashboard the scheduler still serves HTTP, by default on all interfaces.
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    # Dask counts the pages of mapped files as a worker's memory, and would pause or kill it over them.
    limit = 0 if mapped else "auto"
    cluster = LocalCluster(
        host="127.0.0.1", processes=True, memory_limit=limit, dashboard_address=None, scheduler_kwargs=http
    )
    return cleanup.enter_context(Client(cleanup.enter_context(cluster), set_as_default=False))
