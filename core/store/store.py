"""All that the API and the workers share."""

from core.runtime.settings import Settings
from core.store.attempts import Attempts
from core.store.database import Database
from core.store.datasets import Datasets
from core.store.files import FileStore, Folder
from core.store.jobs import Jobs
from core.store.models import Models
from core.store.scratch import Scratch
from core.store.server.upkeep import Upkeep
from core.store.tickets import Tickets


class Store:
    """Opens no connection until it is used. Safe to share between threads, and across a fork."""

    def __init__(self, settings: Settings) -> None:
        self.files: FileStore
        if (folder := settings.datasets_folder) is None:
            from core.store.bucket import Bucket  # boto3 is slow to import

            self.files, incoming = Bucket(settings.datasets_url), settings.data_dir / "incoming"
        else:
            self.files = Folder(folder)
            incoming = self.files.incoming
        self.scratch = Scratch(incoming, settings.min_free_bytes)
        self.database = Database(settings.redis_url.get_secret_value())
        self.upkeep = Upkeep(self.database.redis, settings)
        self.tickets = Tickets(self.database)
        self.jobs = Jobs(self.database, self.tickets, settings)
        self.attempts = Attempts(self.database, self.tickets, settings)
        self.models = Models(self.database)
        self.datasets = Datasets(self.database, self.files, settings)

    def check(self) -> None:
        """Raise UnavailableError unless both stores can be used."""
        self.database.check()
        self.files.check()
