"""System identification: channels whose gates are trained to follow a series from its inputs."""
