"""An API process. The launcher passes three descriptors: a ready pipe, the socket and a gate."""

import select
import socket
import sys

from core.runtime.lifeline import begin, report_ready


def main() -> None:
    begin()
    # Not at the top, because each helper process imports this module too.
    import uvicorn

    from app.factory import create_app
    from app.services import Services
    from app.serving.runner import ModelRunner
    from app.transport.upgrades import DecliningUpgrades
    from core.runtime import logs
    from core.runtime.settings import Settings
    from core.store.store import Store

    settings = Settings()
    logs.configure(settings, "api")
    listener, gate = socket.socket(fileno=int(sys.argv[2])), int(sys.argv[3])

    def is_starting() -> bool:
        """The launcher closes the gate's other end once all its processes are up."""
        return not select.select([gate], [], [], 0)[0]

    store = Store(settings)
    runner = ModelRunner(store, settings)
    services = Services(settings, store, runner, is_starting, lambda: server.should_exit)
    config = uvicorn.Config(
        create_app(services, on_started=report_ready),
        loop="uvloop",
        http=DecliningUpgrades,
        ws="none",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=75,  # longer than clients and proxies keep an idle connection
        timeout_graceful_shutdown=max(1, round(settings.drain_seconds)),
    )
    server: uvicorn.Server = uvicorn.Server(config)
    server.run([listener])


if __name__ == "__main__":
    main()
