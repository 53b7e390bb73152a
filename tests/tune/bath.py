"""Makes the tutorial's log: `python -m tests.tune.bath > docs/bath.csv`.

The bath differs from the tutorial's model as a real one would: its heater lags, and the room warms.
"""

import math
import random
from datetime import datetime, timedelta

PERIOD = 10
LID_OFF = 5 * 3600
LOSS, LOSS_WITHOUT_LID = 4.0, 7.0
POWERS = (200, 200, 120, 160, 80, 180, 140, 100, 170, 150, 150, 150)


def log():
    """The file's text, and the true temperature at each row."""
    chance, start = random.Random(1), datetime(2025, 3, 14, 9)
    lines, truth = ["Bench 2, water bath", "Date;Time;Bath [°C];Heater [W]"], []
    water, heat = 22.0, 0.0
    for second in range(6 * 3600):
        power = POWERS[second // 1800]
        if second % PERIOD == 0:
            reading = water + chance.uniform(-0.07, 0.07) + 6 * (second == 4000)
            stamp = start + timedelta(seconds=second)
            lines.append(f"{stamp:%d.%m.%Y;%H:%M:%S};" + f"{reading:.2f};{power}".replace(".", ","))
            truth.append(water)
        room = 21 + 0.5 * math.sin(second / 3000)
        water += (heat - (LOSS if second < LID_OFF else LOSS_WITHOUT_LID) * (water - room)) / 8400
        heat += (power - heat) / 10
    return "\n".join(lines) + "\n", truth


if __name__ == "__main__":
    print(log()[0], end="")
