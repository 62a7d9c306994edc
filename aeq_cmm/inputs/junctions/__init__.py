"""Junctions that are stated by their control: their arms, their conflicts, and doubts about typed signals."""
