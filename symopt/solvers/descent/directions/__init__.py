"""One file a direction, each with a `Direction` and its `plan`."""
