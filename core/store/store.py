"""All that the API and the workers share."""

from core.runtime.settings import Settings
from core.store.attempts import Attempts
from core.store.database import Database
from core.store.datasets import Datasets
from core.store.downloads import Downloads
from core.store.files import INCOMING, FileStore, Folder
from core.store.jobs import Jobs
from core.store.models import Models
from core.store.named import NamedFiles
from core.store.scratch import Scratch
from core.store.server.upkeep import Upkeep
from core.store.tickets import Tickets


class Store:
    """Opens no connection until it is used. Safe to share between threads, and across a fork."""

    def __init__(self, settings: Settings) -> None:
        folder = settings.datasets_folder
        incoming = (folder or settings.data_dir) / INCOMING
        self.scratch = Scratch(incoming, settings.min_free_bytes, settings.abandoned_seconds)
        self.downloads = Downloads(settings.data_dir / "downloads", self.scratch)
        self.files: FileStore
        if folder is None:
            from core.store.bucket import BucketFiles  # boto3 is slow to import

            self.files = BucketFiles(settings.datasets_url, self.downloads)
        else:
            self.files = Folder(folder)
        self.named = NamedFiles(settings, self.downloads)
        self.database = Database(settings.redis_url.get_secret_value())
        self.upkeep = Upkeep(self.database.redis, settings)
        self.tickets = Tickets(self.database)
        self.jobs = Jobs(self.database, self.tickets, settings)
        self.attempts = Attempts(self.database, self.tickets, settings)
        self.models = Models(self.database)
        self.datasets = Datasets(self.database, self.files, self.named, settings)

    def check(self) -> None:
        """Raise UnavailableError unless both stores can be used."""
        self.database.check()
        self.files.check()
