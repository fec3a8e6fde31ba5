"""`horseshoe`: the posterior under the regularised horseshoe, by chains. Start at `running`."""
