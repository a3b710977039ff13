"""Sizes past which input is refused rather than left to run for hours. docs/language.md states them."""

SPEC_CHARACTERS = 100_000
NESTING = 50
STAGES = 100
TERMS = 2_000
COLUMNS = 2_000
CONSTANT_LENGTH = 10_000
TREATMENT_LEVELS = 20
CANDIDATES = 65_536
REPLICATES = 1_000_000
