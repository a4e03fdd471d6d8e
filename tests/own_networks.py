"""What a researcher might plug in."""

from torch import nn


class Sine(nn.Module):
    def __init__(self, width=24):
        super().__init__()
        self.first, self.last = nn.Linear(1, width), nn.Linear(width, 1)

    def forward(self, time):
        return self.last((6 * self.first(time)).sin())


def near(curves, rate=0.03):
    return (curves["gamma"] - rate) / 1e-4


class Near:
    def __init__(self, rate):
        self.rate = rate

    def __call__(self, curves):
        return near(curves, self.rate)
