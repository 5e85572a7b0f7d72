"""Bar and line charts as SVG."""

import math
from typing import Mapping, Sequence

WIDTH, LEFT, RIGHT, TOP, ROW = 640, 110, 40, 34, 26


def tick_step(largest: float) -> float:
    """The least of 1, 2 or 5 times a power of ten that covers it in six steps."""
    power = 10.0 ** math.floor(math.log10(largest / 6))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor * 6 >= largest)


def frame(title: str, height: int, left: int) -> list[str]:
    return [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
        'font-family="sans-serif" font-size="13">',
        '<rect width="100%" height="100%" fill="white"/>',
        f'<text x="{left}" y="20" font-weight="bold">{title}</text>',
    ]


def bar_chart(title: str, bars: Mapping[str, float]) -> str:
    """The first bar stands out."""
    step = tick_step(max(bars.values()))
    ticks = math.ceil(max(bars.values()) / step)
    scale, bottom = (WIDTH - LEFT - RIGHT) / (ticks * step), TOP + ROW * len(bars)
    parts = frame(title, bottom + 26, LEFT)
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


def line_chart(title: str, lines: Mapping[str, Sequence[float]]) -> str:
    """Up to four lines, whose points are numbered from 1. The last stands out."""
    highest = max(value for values in lines.values() for value in values)
    count = max(map(len, lines.values()))
    step, left, right, bottom = tick_step(highest), RIGHT, WIDTH - 150, 300
    ticks = math.ceil(highest / step)
    scale, apart = (bottom - TOP) / (ticks * step), (right - left) / max(count - 1, 1)
    parts = frame(title, bottom + 26, left)
    for value in (tick * step for tick in range(ticks + 1)):
        y = round(bottom - value * scale)
        parts.append(f'<path d="M{left} {y}H{right}" stroke="#ddd"/>')
        parts.append(f'<text x="{left - 8}" y="{y + 4}" text-anchor="end">{value:,.10g}</text>')
    for place in range(count):
        x = round(left + place * apart)
        parts.append(f'<text x="{x}" y="{bottom + 18}" text-anchor="middle">{place + 1}</text>')
    colours = ["#999", "#d9822b", "#3a9a5b", "#1b6ca8"][-len(lines):]
    for row, ((name, values), colour) in enumerate(zip(lines.items(), colours)):
        points = (f"{left + x * apart:.0f},{bottom - y * scale:.0f}" for x, y in enumerate(values))
        style = f'fill="none" stroke="{colour}" stroke-width="2"'
        parts.append(f'<polyline points="{" ".join(points)}" {style}/>')
        parts.append(f'<path d="M{right + 14} {TOP + ROW * row}h18" {style}/>')
        parts.append(f'<text x="{right + 38}" y="{TOP + ROW * row + 4}">{name}</text>')
    return "\n".join([*parts, "</svg>", ""])
