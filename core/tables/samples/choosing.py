"""Which of the possible pairings of two files' ids is meant."""

from core.errors import InvalidInputError
from core.tables.samples.pairing import Pairing


def without_new_numbers(pairings: list[Pairing]) -> list[Pairing]:
    """Row names that both files have in one odd order are no partner for a later count of rows."""
    vouched = [
        it.ours
        for it in pairings
        if not (it.ours.name or it.theirs.name) and it.ours.counts_from is None and it.in_step
    ]
    return [it for it in pairings if it.theirs.counts_from is None or it.ours not in vouched]


def without_wrapped_rivals(pairings: list[Pairing]) -> list[Pairing]:
    """Ids within longer names do not overrule a column of one name that agrees row by row."""
    if not any(it.same_name and it.unique and it.in_step and not it.wrapped for it in pairings):
        return pairings
    return [it for it in pairings if not it.wrapped or it.in_step]


def best_pairing(pairings: list[Pairing], field: str) -> Pairing | None:
    """Raises if two are as good as each other, and match the rows differently."""
    bar: tuple[int, ...] = ()
    for pairing in sorted(pairings, key=Pairing.highest_rank, reverse=True):
        if pairing.highest_rank() > bar and pairing.holds():
            bar = max(bar, pairing.rank())
    held = [it for it in pairings if it.highest_rank() >= bar and it.holds() and it.rank() == bar]
    for other in held[1:]:
        best = held[0]
        if best.unique and (other.rows != best.rows).any():
            raise InvalidInputError(
                "ambiguous_ids",
                f"The samples match by the data's {best.ours.title} and the sheet's "
                f"{best.theirs.title}, and differently by {other.ours.title} and "
                f"{other.theirs.title}. Name the ids in `id_column` and `{field}`.",
            )
    return held[0] if held else None


def rival_warnings(best: Pairing, pairings: list[Pairing], field: str) -> list[str]:
    """If only name or place preferred it to other ids, as a sheet's own `id` to `patient_id`."""
    sides, shared = (best.ours, best.theirs), {it.ours.name for it in pairings if it.same_name}
    counts_rows = any(it.counts_from is not None for it in sides) and all(it.name for it in sides)
    if counts_rows and best.is_reordered and not (best.same_name or all(it.sure for it in sides)):
        return [
            f"Samples: matched by the data's {best.ours.title} and the sheet's "
            f"{best.theirs.title}, which both number the rows. If one is a rank or a running "
            f"order, set `match=position`; if both are ids, name them in `id_column` and `{field}`."
        ]
    return [
        f"Samples: matched by the data's {best.ours.title} and the sheet's {best.theirs.title}. "
        f"They would also match, differently, by {other.ours.title} and {other.theirs.title}. "
        f"Name the ids in `id_column` and `{field}`."
        for other in pairings
        if other.ours.declared
        and other.theirs.declared
        and other is not best
        and not {other.ours.name, other.theirs.name} <= shared
        and not (best.ours.family or other.only_counts)
        and best.unique
        and other.unique
        and other.shared == best.shared
        and (other.rows != best.rows).any()
    ][:1]
