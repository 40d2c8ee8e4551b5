"""Direct simulation of parts too large to mesh whole: one resolved cell stands for a block of cells."""
