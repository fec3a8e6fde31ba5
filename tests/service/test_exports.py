import hashlib
import json
import pickle
import struct

import pytest

from tests.harness.tables import MATRIX


@pytest.fixture(scope="module")
def export(service):
    return service.http.get(f"/models/{service.fit(name='exported', cv=3)}/export").content


def rewritten(export, change, version=1):
    """An export with another header, and a checksum that fits."""
    (length,) = struct.unpack_from("<Q", export, 12)
    header = json.loads(export[20 : 20 + length])
    change(header)
    text = json.dumps(header).encode()
    body = export[:8] + struct.pack("<IQ", version, len(text)) + text + export[20 + length : -32]
    return body + hashlib.sha256(body).digest()


def test_an_import_answers_as_the_exported_model_did(service, keyed_service, export):
    reply = keyed_service.http.post("/models/import", content=export)
    assert reply.status_code == 201
    assert keyed_service.get(reply.headers["Location"]) == reply.json()
    own = {"id": None, "created_at": None}
    assert reply.json() | own == service.get("/models/exported") | own
    for path in ("/models/exported/features", "/models/exported/selection"):
        assert keyed_service.get(path) == service.get(path)
    here, there = (s.predict("exported", MATRIX.tolist()) for s in (service, keyed_service))
    assert here["probabilities"] == there["probabilities"]


def test_an_import_can_take_another_name(service, export):
    by_query = service.http.post("/models/import?name=renamed", content=export).json()
    by_form = service.http.post("/models/import", files={"data": export}, data={"name": "renamed"})
    assert [(m["name"], m["version"]) for m in (by_query, by_form.json())] == [
        ("renamed", 1),
        ("renamed", 2),
    ]


DAMAGE = {
    "empty": lambda export: b"",
    "a pickle": lambda export: pickle.dumps(list(range(99))),
    "cut short": lambda export: export[:-50],
    "one bit": lambda export: export[:-40] + bytes([export[-40] ^ 1]) + export[-39:],
    "a later version": lambda export: rewritten(export, len, version=99),
    "no columns": lambda export: rewritten(export, lambda h: h.update(columns={})),
    "no posterior": lambda export: rewritten(export, lambda h: h.update(posterior={})),
    "a bad name": lambda export: rewritten(export, lambda h: h.update(name="a:1")),
    "objects": lambda export: rewritten(export, lambda h: h["arrays"][0].update(dtype="|O")),
    "a huge claim": lambda e: rewritten(e, lambda h: h["arrays"][0].update(shape=[2**30] * 2)),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_import_is_refused_and_stores_nothing(service, export, damage):
    before = service.get("/models")["total"]
    reply = service.http.post("/models/import", content=DAMAGE[damage](export))
    assert (reply.status_code, reply.json()["code"]) == (422, "invalid_model")
    assert service.get("/models")["total"] == before
