"""From any input to one labelled experiment."""
