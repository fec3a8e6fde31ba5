"""The chains' positions in; the features and models that they are missing out.

Start at `explorer`, which picks the screen. `climbing` frees a chain that is stuck, and
`spanning` finds models that no chain builds.
"""
