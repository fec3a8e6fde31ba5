"""A design and a prior in; a method's posterior for the standardised columns out.

One module or folder for each method. To add one, list it here and give it its `Traits` in
`options`.
"""

from collections.abc import Callable

from core.inference.methods import cavi, gibbs, refined
from core.inference.methods.em import path
from core.inference.methods.horseshoe import running
from core.inference.methods.outcome import Answer, Task
from core.inference.options import Method

METHODS: dict[Method, Callable[[Task], Answer]] = {
    "refined": refined.run,
    "cavi": cavi.run,
    "gibbs": gibbs.run,
    "em": path.run,
    "horseshoe": running.run,
}


def answer_to(task: Task) -> Answer:
    return METHODS[task.options.method](task)
