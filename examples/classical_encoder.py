"""Train a classical encoder through the circuit. Needs the torch extra.

Of six sensors, only the difference of the first two drives a system with memory. The encoder has
no memory of its own: it finds that mixture from gradients that come back through the qubits.
"""

import numpy as np
import torch
from scipy.signal import lfilter

import qdecast
from qdecast.torch import QDELayer

torch.manual_seed(0)
sensors = np.random.default_rng(0).uniform(-1, 1, (12, 50, 6))
response = lfilter([0.15], [1, -0.7], np.tanh(sensors[..., 0] - sensors[..., 1]))
inputs, targets = torch.tensor(sensors), torch.tensor(response[..., None])

encoder = torch.nn.Linear(6, 1).double()
network = torch.nn.Sequential(encoder, torch.nn.Tanh(), QDELayer(qdecast.QDE(layers=2)))


def error(series):
    """As a share of the variance, once the first state is forgotten."""
    return ((network(inputs[series]) - targets[series])[:, 10:] ** 2).mean() / targets.var()


optimizer = torch.optim.Adam(network.parameters(), lr=0.05)
for _ in range(300):
    optimizer.zero_grad()
    error(slice(8)).backward()
    optimizer.step()

print(f"Error on four unseen series: {error(slice(8, None)).item():.2%} of their variance")
print("The encoder's weights:", encoder.weight.detach().numpy().round(2))
