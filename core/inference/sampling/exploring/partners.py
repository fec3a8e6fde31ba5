"""Features that would matter beside a doubtful one, though they do not without it.

The chains bring the doubtful one in often enough, but no score test may start from there.
"""

import numpy as np

from core.inference.model.design import Design
from core.inference.problem import Floats, Indices
from core.inference.sampling.exploring.score_tests import Scores, score_beside, strongest

POSSIBLE = 0.02  # the probability of a feature whose partners are sought
LEADERS = 24
FOLLOWERS, FOLLOWING_SHARE = 128, 0.02  # of the features: those that score best, or so many more
MOST_CELLS = 2**24  # of the followers
ALIKE = 0.9  # a correlation past which two columns are rivals, or else one of the `pairs`


def partners(design: Design, members: Indices, scores: Scores) -> tuple[Indices, Floats]:
    """Some features outside the model, and their log odds of joining it with a doubtful one."""
    outside, chance, z = design.free_but(members), scores.tally[0], scores.z
    leaders = strongest(chance, outside[chance[outside] > POSSIBLE], LEADERS)
    if not len(leaders):
        return leaders, np.empty(0)
    count = min(int(FOLLOWING_SHARE * len(z)), MOST_CELLS // design.shape[0])
    followers = strongest(np.abs(z), outside, max(count, FOLLOWERS))
    alike = np.clip(design.correlations(leaders, followers), -ALIKE, ALIKE)
    beside = score_beside(z[leaders, None], z[followers], alike)
    gains = 0.5 * (beside - z[followers] ** 2) + np.log(chance[leaders, None])
    return followers, scores.relevance[followers] + gains.max(axis=0)
