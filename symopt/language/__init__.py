"""From text to a model. The text is only ever parsed, never run."""
