"""The error bar: the same case solved with one thing changed, and what the differences add up to."""
