"""Driven systems simulated from textbook equations, as tables of ds, y and the inputs."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import signal


def weather(days: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Showers in wet spells, and evaporation that follows the year, in mm a day."""
    wet = signal.lfilter([0.8], [1, -0.6], rng.standard_normal(days)) > 0.1
    summer = 1 - np.cos(2 * np.pi * np.arange(days) / 365.25)
    evaporation = (0.3 + 1.7 * summer) * rng.uniform(0.6, 1.4, days)
    return wet * rng.gamma(0.7, 8, days), evaporation


def drained(rain: np.ndarray, evaporation: np.ndarray, capacity: float) -> np.ndarray:
    """What a soil store lets through. The wetter it is, the more rain runs off."""
    soil, out = capacity / 2, np.empty(len(rain))
    for day, (falls, dries) in enumerate(zip(rain, evaporation, strict=True)):
        out[day] = falls * min(soil / capacity, 1) ** 3
        soil += falls - out[day] - dries * min(1.4 * soil / capacity, 1)
    return out


def store(inflow: np.ndarray, lifetime: float) -> np.ndarray:
    return signal.lfilter([1 / lifetime], [1, 1 / lifetime - 1], inflow)


def drift(rows: int, lifetime: float, rng: np.random.Generator) -> np.ndarray:
    noise = store(rng.standard_normal(rows), lifetime)
    return noise / noise.std()


def river(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """The gauge sees only roughly the rain that falls on the catchment."""
    rain, evaporation = weather(rows, rng)
    runoff = drained(rain * rng.lognormal(0, 0.3, rows), evaporation, 150)
    flow = 0.05 + 0.6 * store(store(runoff, 2), 2) + 0.4 * store(runoff, 50)
    return table(flow * np.exp(0.05 * drift(rows, 5, rng)), rain=rain, evaporation=evaporation)


def well(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    rain, evaporation = weather(rows, rng)
    level = 40 + store(store(drained(rain, evaporation, 100), 8), 90)
    return table(level + 0.08 * drift(rows, 40, rng), rain=rain, evaporation=evaporation)


def tanks(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """Two tanks in a row, which drain by Torricelli's law and overflow."""
    pump = np.maximum(2.8 + drift(rows, 25, rng), 0)
    upper, lower, level = 5.0, 5.0, np.empty(rows)
    for row, inflow in enumerate(pump):
        lower = min(lower + 0.2 * (upper**0.5 - lower**0.5), 10)
        upper = np.clip(upper + 0.16 * inflow - 0.2 * upper**0.5, 0, 11)
        level[row] = lower
    return table(level + 0.05 * rng.standard_normal(rows), pump=pump)


def spring(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """A forced Duffing oscillator, with ten integration steps a row."""
    force, place, speed, y = 0.25 * drift(rows, 2, rng), 0.0, 0.0, np.empty(rows)
    for row, push in enumerate(force):
        for _ in range(10):
            speed += 0.05 * (push - 0.15 * speed - place - 0.3 * place**3)
            place += 0.05 * speed
        y[row] = place
    return table(y + 0.005 * rng.standard_normal(rows), force=force)


def amplifier(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """A Wiener-Hammerstein system: a filter, a diode that clips one side, and another filter."""
    voltage = drift(rows, 1.5, rng)
    inner = signal.lfilter(*signal.cheby1(3, 0.5, 0.17), voltage)
    y = signal.lfilter(*signal.butter(2, 0.2), np.where(inner > 0, np.tanh(inner), inner))
    return table(y + 0.005 * rng.standard_normal(rows), voltage=voltage)


def table(y: np.ndarray, **inputs: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"ds": pd.date_range("2000", periods=len(y)), "y": y, **inputs})


SYSTEMS = {system.__name__: system for system in (river, well, tanks, spring, amplifier)}
