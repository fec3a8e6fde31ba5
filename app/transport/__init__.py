"""HTTP as clients and proxies really speak it goes in; the plain requests of the routes come out.

`upgrades` works on the connection. `conventions`, `content` and `prefix` are middleware, stacked
in that order by app/factory.py.
"""
