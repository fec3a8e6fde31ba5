"""The sampler's budget, when the screen grows and each sweep costs more than the last."""

import pytest

from core.inference.methods import refined
from core.inference.sampling import sampler
from core.inference.sampling.exploring.explorer import Explorer
from core.inference.sampling.screen import screen_of
from tests.inference.cases import fitted, simulate


def work_after_growth(overdraft):
    """Of the first stretch after the warm-up, when every feature joins the screen at its end."""
    x, y = simulate(n=400, p=4000)
    stretch, screen, costs = sampler._Sampler.stretch, Explorer.screen, []

    def counted(self, *args, **options):
        before = self.work
        stretch(self, *args, **options)
        costs.append(self.work - before)

    def widened(self, old, positions, least, pool):
        if old is None:
            return screen(self, old, positions, least, pool)
        if len(costs) != len(sampler.WARM_UP):
            return old
        return screen_of(self.design, self.prior, self.candidates, pool)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sampler._Sampler, "stretch", counted)
        patch.setattr(Explorer, "screen", widened)
        patch.setattr(sampler, "CLEAR_CUT", 0.0)
        patch.setattr(sampler, "OVERDRAFT", overdraft)
        patch.setattr(refined, "LEAST_SWEEPS", 100_000)
        patch.setattr(refined, "BUDGET", 3e7)
        patch.setattr(refined, "BUDGET_PER_CELL", 0.0)
        assert fitted(x, y, predictor="posterior").inclusion[:2].min() > 0.9
    return costs[len(sampler.WARM_UP)]


def test_a_stretch_is_cut_short_on_a_screen_that_has_just_grown():
    assert work_after_growth(sampler.OVERDRAFT) < 0.5 * work_after_growth(1e6)
