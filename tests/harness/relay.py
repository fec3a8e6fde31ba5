import select
import socket
import threading
from contextlib import suppress


class Relay:
    """A TCP endpoint before a local Redis, as a managed service has.

    New connections go to `target`, and open ones stay where they are.
    """

    def __init__(self, target):
        self.target = target
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._delayed = ()
        self._held = []
        self._open = True

    def __enter__(self):
        self._accepting = threading.Thread(target=self._accept)
        self._accepting.start()
        return self

    def __exit__(self, *_):
        self._open = False
        self._accepting.join()
        self._listener.close()

    def delay(self, *words):
        """Keep back each request that has one of these words, as a stalled server would."""
        self._delayed = words

    def deliver(self):
        """Send on what was kept back, though its senders have left. Returns Redis's replies."""
        self._delayed, held, self._held = (), self._held, []
        replies = []
        for server, request in held:
            with server:
                server.sendall(request)
                replies.append(server.recv(65536))
        return replies

    def _accept(self):
        while self._open:
            if select.select([self._listener], [], [], 0.1)[0]:
                client, _ = self._listener.accept()
                threading.Thread(target=self._carry, args=(client,), daemon=True).start()

    def _carry(self, client):
        with suppress(OSError), client, socket.socket() as server:
            server.connect(("127.0.0.1", self.target))
            while self._open:
                for source in select.select([client, server], [], [], 1)[0]:
                    if not (data := source.recv(1 << 20)):
                        return
                    if source is client and any(word in data for word in self._delayed):
                        self._held.append((server.dup(), data))
                    else:
                        (server if source is client else client).sendall(data)
