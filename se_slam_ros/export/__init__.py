"""The results of a run in other programs' formats."""
