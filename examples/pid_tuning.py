"""Tune a PI controller on a dead-time model, and check it on the high-order plant."""

import delaymor as dm

plant = dm.tf("2 (1 - 0.5s) exp(-0.3s) / ((10s+1)(4s+1)(2s+1)(s+1)^3)")

result = dm.fopdt(plant)
print(result)
print(f"\nThe half rule's step error is {dm.half_rule(plant, 1).error('step'):.4g}.")

# Skogestad's SIMC rule, with the closed-loop time constant set to the dead time.
Kc = result.lag / (2 * result.gain * result.dead_time)
Ti = min(result.lag, 8 * result.dead_time)
controller = f"{Kc:.4g} (1 + 1/({Ti:.4g}s))"

margins = dm.margins(plant, controller)
print(f"\nPI controller {controller} on the plant:\n{margins}")

t, y = dm.step(dm.feedback(plant * controller))
print(f"overshoot         {y.max() - 1:.1%}")
