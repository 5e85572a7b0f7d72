"""A bar chart as SVG."""

import math
from typing import Mapping

WIDTH, LEFT, RIGHT, TOP, ROW = 640, 110, 40, 34, 26


def tick_step(largest: float) -> float:
    """The least of 1, 2 or 5 times a power of ten that covers it in six steps."""
    power = 10.0 ** math.floor(math.log10(largest / 6))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor * 6 >= largest)


def bar_chart(title: str, bars: Mapping[str, float]) -> str:
    """The first bar stands out."""
    step = tick_step(max(bars.values()))
    ticks = math.ceil(max(bars.values()) / step)
    scale, bottom = (WIDTH - LEFT - RIGHT) / (ticks * step), TOP + ROW * len(bars)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{bottom + 26}" '
        'font-family="sans-serif" font-size="13">',
        '<rect width="100%" height="100%" fill="white"/>',
        f'<text x="{LEFT}" y="20" font-weight="bold">{title}</text>',
    ]
    for value in (tick * step for tick in range(ticks + 1)):
        x = round(LEFT + value * scale)
        parts.append(f'<path d="M{x} {TOP}V{bottom}" stroke="#ddd"/>')
        parts.append(f'<text x="{x}" y="{bottom + 16}" text-anchor="middle">{value:,.10g}</text>')
    for row, (name, value) in enumerate(bars.items()):
        y, colour = TOP + ROW * row, "#999" if row else "#1b6ca8"
        parts.append(f'<text x="{LEFT - 8}" y="{y + 17}" text-anchor="end">{name}</text>')
        size = f'width="{value * scale:.1f}" height="{ROW - 8}"'
        parts.append(f'<rect x="{LEFT}" y="{y + 4}" {size} fill="{colour}"/>')
    return "\n".join([*parts, "</svg>", ""])
