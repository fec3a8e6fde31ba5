"""Up to four columns whose effects cancel, and that could take the place of several members.

Among alike columns, a few stand-ins can draw a small difference nearly as well as its own columns
do. Those then add nothing beside them, and no step leads from one model to the other, so all chains
may agree on the stand-ins. `groups` names suspects, `linear` finds whom each would displace, and
`trial` weighs the best against what the chains have drawn.
"""
