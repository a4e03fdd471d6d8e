"""What a researcher might plug in."""

from torch import nn


class Sine(nn.Module):
    def __init__(self, width=24):
        super().__init__()
        self.first, self.last = nn.Linear(1, width), nn.Linear(width, 1)

    def forward(self, time):
        return self.last((6 * self.first(time)).sin())
