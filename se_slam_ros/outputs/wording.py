"""Numbers in sentences."""


def counted(count: int, noun: str) -> str:
    """As in "1 loop" and "2,000 points"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
