"""`refined`: from the CAVI fit, chains over the features that could matter, within a budget."""

from core.inference.methods.covariates import started
from core.inference.methods.outcome import TOLERABLE, Answer, Outcome, Task, is_settled
from core.inference.sampling.chains import NotSparseError
from core.inference.sampling.estimates import Errors
from core.inference.sampling.plan import Plan

CHAINS = 4
AIM = Errors(probability=0.017, effect=0.125)
LEAST_SWEEPS = 200  # with fewer, the standard errors are themselves too rough to stop by
# But with ample data, as by `Design.scarcity`, draws are dear and nearly independent.
AMPLE, HURRY = 0.002, (2e8, 96)
MOST_SWEEPS = 200_000
BUDGET = 4e9  # of work, or about five seconds on two cores; a large table adds to it
BUDGET_PER_CELL = 200.0
RELAXING = (2e7, BUDGET, 1.5)  # see `Plan`; the aim stays within what counts as converged
MEMBERS_ALLOWED = 150  # or half the rows, if that is more: the data cannot tell larger models apart

TOO_DENSE = (
    "The posterior is not sparse: its models hold too many features to average over. These are "
    "the results of method=cavi, whose probabilities and intervals are overconfident. Raise b0, "
    "or leave out columns."
)
SPLIT = (
    "The averaging over models did not converge: several nearly equal columns with huge opposite "
    "effects explain the labels about as well as small effects do, and the results mix the two in "
    "arbitrary shares. If such effects are plausible, as in spectra, fit again with lambda=0.02; "
    "if not, with lambda=1."
)


def plan_for(task: Task) -> Plan:
    """More effort buys more work, and asks for the precision that it could buy."""
    design, effort = task.design, task.options.effort
    sharper = max(effort, 1.0) ** -0.25
    return Plan(
        chains=CHAINS,
        least=int(LEAST_SWEEPS * max(effort, 1.0) ** 0.5),
        most=int(MOST_SWEEPS * effort),
        aim=Errors(AIM.probability * sharper, AIM.effect * sharper),
        budget=effort * (BUDGET + BUDGET_PER_CELL * design.cells),
        held=2048,
        stored=2000,
        most_members=len(design.always) + max(MEMBERS_ALLOWED, design.shape[0] // 2),
        is_exact=False,
        relaxing=RELAXING,
        effort=effort,
        hurry=HURRY if design.scarcity < AMPLE and effort <= 1 else None,
    )


def run(task: Task) -> Answer:
    task, start = started(task, 0.3)
    try:
        sample = task.sample(start, plan_for(task), task.options.seed, 0.3, 1.0)
    except NotSparseError:
        return Outcome("cavi", start, faults=[TOO_DENSE]).answer(task)
    faults = [] if is_settled(sample.errors) else [_unsettled(sample.errors, task.options.effort)]
    if sample.is_split:  # which no effort mends
        faults = [SPLIT]
    if sample.effort_needed:
        faults.append(_crowded(len(sample.features), sample.effort_needed))
    return Outcome("refined", start, sample, faults=faults).answer(task)


def _crowded(screened: int, effort: int) -> str:
    return (
        "The columns are widely correlated, and the averaging over models had room for only "
        f"{screened:,} of them. Others may stand in for the features found, whose probabilities "
        f"are then too high. Fit again with effort={min(effort, 1000)}, or with fewer columns."
    )


def _unsettled(errors: Errors, effort: float) -> str:
    rough = "some effects are still rough"
    if errors.probability > TOLERABLE.probability:
        rough = f"some inclusion probabilities are uncertain by about {2 * errors.probability:.2f}"
    return (
        f"The averaging over models did not converge: {rough}. "
        f"Fit again with effort={min(10 * effort, 1000):g} for a longer run."
    )
