"""The tracker: the only stage that sees pixels."""
