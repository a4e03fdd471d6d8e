"""Groups that infect each other: each is fitted on its own, about a shared rate per contact."""
