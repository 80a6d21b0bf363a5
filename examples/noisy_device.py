"""The same model on a simulated noisy chip, with and without calibration."""

import qdecast
from qdecast import signals

model = qdecast.Forecaster().fit(signals.wave("cosine", 100))
exact = model.predict(25)["forecast"]

print(model.dry_run(25, device="wukong-sim", shots=100_000))
for mitigate in (False, True):
    noisy = model.predict(25, device="wukong-sim", shots=100_000, mitigate=mitigate, seed=0)
    print(f"mitigate={mitigate}: worst error {(noisy['forecast'] - exact).abs().max():.3f}")
