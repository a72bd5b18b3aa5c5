"""The commands of `se-slam`. Each module has `declare`, which adds its options, and `execute`."""
