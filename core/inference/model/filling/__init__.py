"""What stands in for missing cells. The labels only choose the columns that get most care."""
