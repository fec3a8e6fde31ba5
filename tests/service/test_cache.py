import pytest

from app.serving.cache import ModelCache, cost
from core.errors import NotFoundError
from core.store.database import Database
from core.store.models import Models


@pytest.fixture
def models(service):
    database = Database(service.redis_url)
    yield Models(database)
    database.redis.close()


def test_a_full_cache_drops_the_model_that_was_used_longest_ago(service, models):
    first, second, third = (service.fit() for _ in range(3))
    each = cost(ModelCache(models, max_bytes=1).load(first))
    cache = ModelCache(models, max_bytes=int(2.5 * each))
    for model in (first, second, first, third):
        cache.load(model)
    assert [bool(cache.peek(model)) for model in (first, second, third)] == [True, False, True]


def test_a_model_larger_than_the_cache_is_still_decoded_only_once(models, model):
    cache = ModelCache(models, max_bytes=1)
    assert cache.load(model) is cache.load(model)
    with pytest.raises(NotFoundError):
        cache.load("nothing")
