import subprocess
import sys

import boto3
from botocore.config import Config

from tests.harness.service import clean_environment, free_port, is_listening
from tests.harness.waiting import until


class S3Server:
    """A local S3 server with the bucket `uploads`. `env` holds the settings that reach it."""

    def __enter__(self):
        port = free_port()
        endpoint = f"http://127.0.0.1:{port}"
        keys = {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy"}
        self.env = keys | {"AWS_ENDPOINT_URL": endpoint}
        self.process = subprocess.Popen(
            [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(port)],
            env=clean_environment(),
            stderr=subprocess.DEVNULL,
        )
        try:
            until(lambda: is_listening(port))
            self.client = boto3.Session("dummy", "dummy").client(
                "s3", "us-east-1", endpoint_url=endpoint, config=Config(proxies={})
            )
            self.client.create_bucket(Bucket="uploads")
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.client.close()
        self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def keys(self):
        return [it["Key"] for it in self.client.list_objects_v2(Bucket="uploads")["Contents"]]
