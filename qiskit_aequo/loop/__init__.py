"""One parameter point: a state machine that asks for shots and is told their bits."""
