"""The chains' positions in; the features and models that they are missing out.

Start at `explorer`, which picks the screen. `climbing` and `stragglers` free chains that are stuck,
and `spanning` and `challenging` find models that no chain builds.
"""
