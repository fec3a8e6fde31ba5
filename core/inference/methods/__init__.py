"""A design, a prior and the mean-field fit in; a method's sample and its diagnostics out.

One module for each method. To add one, list it here and give it its `Traits` in `options`.
"""

from collections.abc import Callable

from core.inference.methods import cavi, gibbs, refined
from core.inference.methods.outcome import Outcome, Task
from core.inference.options import Method

METHODS: dict[Method, Callable[[Task], Outcome]] = {
    "refined": refined.run,
    "cavi": cavi.run,
    "gibbs": gibbs.run,
}
