"""From a record of shots to values and their errors, with a step for each kind of noise."""
