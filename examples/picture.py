"""Draw the README's picture: a plant of order eight, as three states and a longer delay.

python examples/picture.py docs/images/reduction.png
"""

import sys

from PIL import Image  # comes with Matplotlib

import delaymor as dm


def main(path: str = "reduction.png") -> None:
    plant = dm.tf("(1 - s) exp(-2s) / ((s^2 + 0.3s + 0.25)(s + 1)^6)", time_unit="min")
    result = dm.reduce(plant, 3)
    figure = dm.plot(result, ["impulse", "error", "delay"])
    formulas = r"\quad \approx \quad ".join(
        G._repr_latex_().strip("$") for G in (plant, result.model)
    )
    figure.suptitle("$" + formulas.replace(r"\frac", r"\dfrac") + "$", fontsize=12)
    figure.set_size_inches(11.5, 3.9)
    figure.savefig(path, dpi=120)
    with Image.open(path) as picture:
        small = picture.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
